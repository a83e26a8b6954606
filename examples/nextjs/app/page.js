import { currentAccount, prefix } from './bff.js'
import { Composer } from './composer.js'

// The page differs for each visitor, so it is never rendered at build time.
export const dynamic = 'force-dynamic'

async function load() {
  try {
    const account = await currentAccount()
    if (!account) return {}
    // The person is still signed in when their PDS is down, so the page does without the profile.
    const profile = await account.profile({ maxAge: 60 }).catch(console.error)
    return { person: { handle: account.handle, ...profile } }
  } catch (error) {
    console.error(error)
    return { isOutage: true }
  }
}

export default async function Page() {
  const { person, isOutage } = await load()
  return (
    <main>
      {isOutage && (
        <p role="alert">We cannot tell who is signed in at the moment. Try again shortly.</p>
      )}
      {!isOutage && (person ? <Person {...person} /> : <Welcome />)}
      <Composer isSignedIn={Boolean(person)} />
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
      </div>
      <form method="post" action={`${prefix}/logout?return_to=/`}>
        <button type="submit">Sign out</button>
      </form>
    </section>
  )
}
