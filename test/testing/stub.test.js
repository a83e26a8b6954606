import t from 'tap'
import { createBackendClient, createServerClient } from '../../dist/src/server/server.js'
import { startStub } from '../../dist/src/testing/index.js'
import { freePort } from '../support/util.js'

const stub = await startStub()
t.teardown(stub.close)
const bff = createServerClient({ url: stub.url, prefix: '/auth' })
const CALL = '/xrpc/com.example.call'

t.test('the real helper accepts the headers, and calls reach `fetch`', async (t) => {
  const alice = await stub.signIn({
    handle: 'alice.test',
    scope: 'atproto repo:com.example.note',
    async fetch(request) {
      const { pathname, search } = new URL(request.url)
      const seen = {
        target: pathname + search,
        body: await request.text(),
        identity: request.headers.get('bff-identity'),
      }
      return Response.json(seen, { status: 201, headers: { 'x-mine': 'yes' } })
    },
  })
  const account = await bff.account(new Request(stub.url, { headers: alice.headers }))
  t.has(account, { did: alice.did, handle: 'alice.test', scope: 'atproto repo:com.example.note' })
  t.match(alice.did, /^did:plc:[a-z2-7]{24}$/)
  for (const target of [`${CALL}?a=1`, '/auth/linked/github/api/user']) {
    const response = await account.fetch(target, { method: 'POST', body: 'hello' })
    t.same([response.status, response.headers.get('x-mine')], [201, 'yes'])
    t.same(await response.json(), { target, body: 'hello', identity: null })
  }
})

t.test('a handle keeps its DID, and nameless accounts stay apart', async (t) => {
  const didOf = async (options) => (await stub.signIn(options)).did
  t.equal(await didOf({ handle: 'bob.test' }), await didOf({ handle: 'bob.test' }))
  t.not(await didOf(), await didOf())
  t.equal(await didOf({ did: 'did:web:bob.test' }), 'did:web:bob.test')
  await t.rejects(didOf({ did: 'bob' }), /not a DID/)
})

t.test('a call that the test does not answer says so', async (t) => {
  async function answerOf(fetch) {
    const account = await bff.account((await stub.signIn({ fetch })).headers)
    const response = await account.fetch(CALL)
    return `${response.status} ${(await response.json()).message}`
  }
  t.match(await answerOf(undefined), /^501 .*com.example.call/)
  t.match(await answerOf(() => {}), /^500 .*gave no Response/)
  t.equal(await answerOf(() => Promise.reject(new Error('wrong record'))), '500 wrong record')
})

t.test('signing out ends the calls of a request under way, and the next has nobody', async (t) => {
  const person = await stub.signIn({ fetch: () => Response.json({}) })
  const account = await bff.account(person.headers)
  person.signOut()
  t.equal((await account.fetch(CALL)).headers.get('bff-error'), 'AuthenticationRequired')
  t.equal(await bff.account(person.headers), undefined)
  t.equal(await bff.account({ cookie: 'atproto-bff-3000-session=abc' }), undefined)
})

t.test('a block ends the browser’s session and refuses the next sign-in', async (t) => {
  const person = await stub.signIn({ did: 'did:web:localhost%3A8080' })
  await createBackendClient({ url: stub.url, key: 'any' }).block(person.did)
  t.equal(await bff.account(person.headers), undefined)
  await t.rejects(stub.signIn({ did: person.did }), { name: 'AccountDenied' })
})

t.test('one helper serves one stub after another on a fixed port', async (t) => {
  const port = await freePort()
  const helper = createServerClient({ url: `http://127.0.0.1:${port}` })
  for (const round of [1, 2]) {
    const next = await startStub({ port })
    const person = await next.signIn({ fetch: () => Response.json(round) })
    t.equal(await (await (await helper.account(person.headers)).fetch(CALL)).json(), round)
    t.equal(await bff.account(person.headers), undefined, 'another address is another issuer')
    await next.close()
  }
})
