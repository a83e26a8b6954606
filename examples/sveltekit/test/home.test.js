import assert from 'node:assert/strict'
import { test } from 'node:test'
import { createServerClient } from 'atproto-bff/server'
import { startStub } from 'atproto-bff/testing'
import { loadHome } from '../src/lib/server/home.js'

test('the page shows the profile of the person who is signed in', async (t) => {
  const stub = await startStub()
  t.after(() => stub.close())
  const fetch = () => Response.json({ value: { displayName: 'Alice' } })
  const { did, headers } = await stub.signIn({ handle: 'alice.test', fetch })

  const bff = createServerClient({ url: stub.url })
  const home = await loadHome(bff, new Request(stub.url, { headers }), new URLSearchParams())
  assert.deepEqual(home.person, { did, handle: 'alice.test', displayName: 'Alice' })
})
