// The page has no server logic, so this needs no stub.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { problemWith } from '../static/text.js'

test('a post can have 300 characters, and an emoji is one', () => {
  assert.equal(problemWith('👍🏽'.repeat(300)), undefined)
  assert.match(problemWith('👍🏽'.repeat(301)), /301 characters/)
})
