import assert from 'node:assert/strict'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { test } from 'node:test'
import { createBackendClient, newRecordKey } from 'atproto-bff/server'
import { startStub } from 'atproto-bff/testing'
import { openPosts } from '../posts.js'
import { publishDue } from '../worker.js'

test('a post is paused when its author has been signed out everywhere', async (t) => {
  const folder = mkdtempSync(join(tmpdir(), 'scheduler-'))
  const posts = openPosts(folder)
  const stub = await startStub()
  t.after(async () => {
    await stub.close()
    posts.close()
    rmSync(folder, { recursive: true })
  })
  const backend = createBackendClient({ url: stub.url, key: 'any' })
  const { did } = await stub.signIn({ background: true })
  const rkey = newRecordKey()
  posts.add({ did, rkey, text: 'Hello', alt: '', dueAt: 0, imageType: null, image: null })

  await backend.signOut(did)
  await publishDue({ posts, backend })
  assert.equal(posts.get(did, rkey).state, 'paused')
})
