// A form that is bound to its account, and a write that is safe to repeat, against the real PDS.
import t from 'tap'
import * as inBrowser from '../../dist/src/client/client.js'
import * as onServer from '../../dist/src/server/server.js'
import { relay, startServer } from '../support/server.js'
import { times } from '../support/util.js'
import { realWorld } from '../support/world.js'

const collection = 'app.bsky.feed.post'
const app = await startServer((call) => call.reply(200))
t.teardown(app.close)
const { network, bff, signedIn } = await realWorld(t, {
  settings: { FORWARD_TO: `http://127.0.0.1:${app.port}` },
})
const helper = onServer.createServerClient({ url: `http://127.0.0.1:${bff.port}` })
const behind = (browser) => browser.get('/page').then(() => app.calls.at(-1).req)
const inFront = (browser) => ({ cookie: browser.cookie })
t.beforeEach(() => network.pds.reset())

async function clientOf(t, browser) {
  const jar = await startServer((call) => {
    call.headers = { ...call.headers, cookie: browser.cookie }
    return relay(call, bff.port)
  })
  t.teardown(jar.close)
  return inBrowser.createClient({ url: jar.url })
}

for (const arrive of [behind, inFront]) {
  t.test(`a form belongs to the account that it was shown for: ${arrive.name}`, async (t) => {
    const { account: alice, browser } = await signedIn()
    const bob = await network.createAccount()
    const request = await arrive(await browser.signIn(bob, { add: true }))
    t.equal((await helper.account(request, { did: bob.did })).did, bob.did)
    for (const did of [alice.did, undefined, null, '', [bob.did]]) {
      t.equal(await helper.account(request, { did }), undefined, JSON.stringify(did))
    }
    t.equal(await helper.account({}, { did: undefined }), undefined)
  })
}

const HELPERS = {
  server: [onServer, (_t, browser) => helper.account(behind(browser))],
  browser: [inBrowser, async (t, browser, did) => (await clientOf(t, browser)).account(did)],
}
for (const [name, [{ newRecordKey }, accountOf]] of Object.entries(HELPERS)) {
  t.test(`the ${name} helper's keys are TIDs, and each is later than the last`, async (t) => {
    const keys = Array.from({ length: 5000 }, newRecordKey)
    t.ok(keys.every((key) => /^[2-7a-j][2-7a-z]{12}$/.test(key)))
    t.same([...new Set(keys)].sort(), keys)
  })

  t.test(`the ${name} helper's create is safe to repeat`, async (t) => {
    const { account: person, browser } = await signedIn()
    const account = await accountOf(t, browser, person.did)
    const create = (rkey, text) => {
      const more = { z: [{ long: 1, b: null }], a: undefined }
      const record = { more, text, createdAt: new Date().toISOString() }
      return account.create({ collection, rkey, record })
    }
    const rkey = newRecordKey()
    const results = [...(await times(3, () => create(rkey, 'One'))), await create(rkey, 'One')]
    const uri = `at://${person.did}/${collection}/${rkey}`
    t.strictSame(results, Array(4).fill({ uri, cid: results[0].cid }))
    await t.rejects(create(rkey, 'Edited'), { name: 'RecordExists' })
    await t.rejects(create(undefined, 'No key'), TypeError)
    await t.rejects(create(newRecordKey(), 'x'.repeat(301)), { name: 'InvalidRequest' })

    network.pds.on('createRecord', (call, next) => {
      call.res.writeHead = () => call.res.destroy()
      return next()
    })
    t.match(await create(newRecordKey(), 'Its reply is lost'), { uri: collection })
    const { json } = await browser.get(
      `/xrpc/com.atproto.repo.listRecords?repo=${person.did}&collection=${collection}`,
    )
    t.same(
      json.records.map(({ value }) => value.text),
      ['Its reply is lost', 'One'],
    )
  })
}
