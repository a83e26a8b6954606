import t from 'tap'
import { Revocations } from '../../dist/src/sessions/revocations.js'
import { latch } from '../support/util.js'

t.test('a slow server fills the queue no further than 10,000, and holds up no other', async (t) => {
  const slow = latch()
  const asked = { slow: 0, healthy: 0 }
  const warnings = []
  async function revoke({ issuer }) {
    if (issuer === 'slow') await slow
    asked[issuer]++
    return true
  }
  const log = { warn: (_fields, message) => warnings.push(message) }
  const revocations = new Revocations({ oauth: { revoke }, log })
  const all = Array.from({ length: 10_005 }, () => revocations.revoke({ issuer: 'slow' }))
  await revocations.revoke({ issuer: 'healthy' })
  slow.open()
  await Promise.all(all)
  t.same(asked, { slow: 10_000, healthy: 1 })
  t.same(warnings, Array(5).fill('revocation failed'))
})
