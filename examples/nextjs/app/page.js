import { headers } from 'next/headers'
import { connection } from 'next/server'
import { Accounts } from './accounts.js'
import { bff, prefix } from './bff.js'
import { Composer } from './composer.js'
import { loadHome } from './home.js'

export default async function Page({ searchParams }) {
  // The page differs for each visitor, so it is never rendered ahead of a request.
  await connection()
  const query = new URLSearchParams(await searchParams)
  const { person, draft, uri, loginProblem, isOutage } = await loadHome(bff, await headers(), query)
  return (
    <main>
      {loginProblem && <p role="alert">{loginProblem}</p>}
      {isOutage && (
        <p role="alert">
          We cannot tell who is signed in at the moment. <a href="/">Try again</a>
        </p>
      )}
      {!isOutage && (person ? <Person {...person} /> : <Welcome />)}
      <Composer blank={draft} postedUri={uri} prefix={prefix} />
      <Accounts shownDid={person?.did} prefix={prefix} />
    </main>
  )
}

function Welcome() {
  return (
    <section>
      <h2>Nobody is signed in</h2>
      <p>
        This page is rendered on the server, which learns who you are from atproto-bff and holds no
        OAuth token.
      </p>
      {/* Not <Link>, which would prefetch this address and take it for a page of the app. */}
      <a className="primary" href={`${prefix}/login`}>
        Sign in
      </a>
    </section>
  )
}

function Person({ handle, displayName, avatar }) {
  return (
    <section className="person">
      {/* Not next/image, which wants a list of hosts: a PDS can be anywhere. */}
      {avatar && <img src={avatar} alt="Your avatar" width="56" height="56" />}
      <div>
        <h2>{displayName || handle}</h2>
        <small>@{handle}</small>
        <a href={`${prefix}/login?add=true`}>Add an account</a>
      </div>
      <form method="post" action={`${prefix}/logout?return_to=/`}>
        <button type="submit">Sign out of this browser</button>
      </form>
    </section>
  )
}
