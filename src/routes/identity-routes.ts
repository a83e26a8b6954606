import type { FastifyInstance } from 'fastify'
import { type ApiCallers, type Caller, namedAccount } from '../callers/callers.js'
import type { SignedIdentities } from '../callers/signed-identities.js'
import { BffError } from '../lib/errors.js'
import { notSignedIn } from '../sessions/not-signed-in.js'
import type { Sessions } from '../sessions/sessions.js'

export function identityKeysRoute(app: FastifyInstance, { document }: SignedIdentities): void {
  app.get(
    '/bff/jwks.json',
    { schema: { summary: 'The public keys of Bff-Identity' } },
    async (_request, reply) => {
      return reply.header('cache-control', 'no-cache').send(document)
    },
  )
}

/**
 * Lets a `Bff-Identity` stand in for the cookie. If one is sent, good or bad, the cookie is not
 * looked at.
 */
export function acceptingIdentities(
  callers: ApiCallers,
  signed: SignedIdentities,
  sessions: Sessions,
): ApiCallers {
  async function callerOf(token: string, named: string | undefined): Promise<Caller> {
    const { id, did, session: sessionId } = await signed.grantOf(token)
    if (named !== undefined && named !== did) {
      throw new BffError(
        'AuthenticationRequired',
        'The Bff-Identity is for another account than Bff-Account',
      )
    }
    const found = await sessions.byId(sessionId)
    // An identity is for one account, so its refusals must not list the browser's others.
    const session = found && {
      ...found,
      accounts: found.accounts.filter((account) => account.did === did),
    }
    const account = session && sessions.account(session, did)
    if (!session || account?.grant !== id) throw notSignedIn()
    return { session, account }
  }

  return {
    require(request, reply): Promise<Caller> {
      const token = request.headers['bff-identity']
      return token === undefined
        ? callers.require(request, reply)
        : callerOf(String(token), namedAccount(request))
    },
  }
}
