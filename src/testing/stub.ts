import { BffError } from '../lib/errors.js'
import { listen } from './loopback.js'
import { StubAccounts, type StubGrant, type StubSignInOptions, standing } from './stub-accounts.js'
import { keysDocument, signIdentity } from './stub-identities.js'
import { createWebServer } from './stub-server.js'

export interface StubOptions {
  /** By default the system chooses one. */
  port?: number
}

export interface StubAccount {
  did: `did:${string}:${string}`
  handle: string
  scope: string
  /** What the BFF would add to this person's next request. Empty once the session has ended. */
  readonly headers: Record<string, string>
  /** Signs this browser out. A background grant stays. */
  signOut(): void
}

export interface Stub {
  /** For `createServerClient`, and with any key for `createBackendClient`. */
  url: string
  signIn(options?: StubSignInOptions): Promise<StubAccount>
  close(): Promise<void>
}

const ACCOUNT_CALL = /^\/xrpc\/|\/linked\/\w+\/api\//
/** The real server keeps these from a PDS too. */
const CREDENTIALS = ['authorization', 'bff-identity', 'bff-account', 'bff-grant']

/** Stands in for both of the BFF's listeners, as far as `atproto-bff/server` uses them. */
export async function startStub({ port }: StubOptions = {}): Promise<Stub> {
  const accounts = new StubAccounts()
  const identities = new Map<string, StubGrant>()

  function callerOf({ headers }: Request): StubGrant {
    if (!hasKey(headers)) return standing(identities.get(headers.get('bff-identity') ?? ''))
    const isBackground = headers.get('bff-grant') === 'background'
    return accounts.forBackend(headers.get('bff-account') ?? '', isBackground)
  }

  const server = createWebServer(async (request) => {
    const { pathname, origin } = new URL(request.url)
    if (pathname === '/bff/jwks.json') return Response.json(keysDocument(origin))
    if (ACCOUNT_CALL.test(pathname)) return callAs(callerOf(request), request)
    if (pathname.endsWith('/session')) {
      throw new BffError('AuthenticationRequired', 'The stub knows no cookie or session token')
    }
    return manageAccount(accounts, request)
  })
  const url = `http://127.0.0.1:${await listen(server, port)}`
  // A test that fails before it closes the stub must still end.
  server.unref()

  return {
    url,
    async signIn(options = {}) {
      const grant = accounts.signIn(options)
      const identity = signIdentity(url, grant)
      identities.set(identity, grant)
      return {
        did: grant.did as StubAccount['did'],
        handle: grant.handle,
        scope: grant.scope,
        get headers(): Record<string, string> {
          return grant.ended ? {} : { 'bff-identity': identity }
        },
        signOut() {
          grant.ended = 'signed_out'
        },
      }
    },
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve())
        server.closeAllConnections()
      }),
  }
}

function hasKey(headers: Headers): boolean {
  return /^Bearer (?!bff_)/i.test(headers.get('authorization') ?? '')
}

async function callAs({ fetch, handle }: StubGrant, request: Request): Promise<Response> {
  const { pathname } = new URL(request.url)
  if (!fetch) {
    const message = `Give stub.signIn a \`fetch\` that answers ${pathname} for ${handle}`
    return Response.json({ error: 'MethodNotImplemented', message }, { status: 501 })
  }
  for (const name of CREDENTIALS) request.headers.delete(name)
  const response = await fetch(request)
  if (!response) throw new Error(`The \`fetch\` of ${handle} gave no Response for ${pathname}`)
  return response
}

function manageAccount(accounts: StubAccounts, { method, url, headers }: Request): Response {
  const { pathname } = new URL(url)
  const [, encoded, rest] = /^\/accounts\/([^/]+)(.*)$/.exec(pathname) ?? []
  const notFound = new BffError('NotFound', `The stub does not serve ${method} ${pathname}`)
  if (!encoded) throw notFound
  if (!hasKey(headers)) {
    throw new BffError('AuthenticationRequired', 'Send any key as "Authorization: Bearer <key>"')
  }
  const did = decodeURIComponent(encoded)
  const route = method + rest
  if (route === 'GET') return Response.json(accounts.status(did))
  if (route === 'DELETE/sessions') accounts.signOut(did)
  else if (route === 'PUT/block') accounts.block(did)
  else if (route === 'DELETE/block') accounts.unblock(did)
  else if (route === 'DELETE') accounts.erase(did)
  else throw notFound
  return new Response(null, { status: 204 })
}
