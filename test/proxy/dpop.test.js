import { EmbeddedJWK, jwtVerify } from 'jose'
import t from 'tap'
import { systemClock } from '../../dist/src/lib/time.js'
import { generateDpopKey, Prover } from '../../dist/src/oauth/dpop.js'

t.test(
  'jose accepts our proofs, including those where either half of the signature begins with a zero byte',
  async (t) => {
    const prover = new Prover(generateDpopKey(), 'token')
    const sign = () => prover.proof('GET', 'https://pds.test/xrpc/a.b.c', 'n"once', systemClock)
    for (const offset of [0, 32]) {
      let proof = sign()
      while (Buffer.from(proof.split('.')[2], 'base64url')[offset] !== 0) proof = sign()
      t.has((await jwtVerify(proof, EmbeddedJWK, { typ: 'dpop+jwt' })).payload, {
        htm: 'GET',
        nonce: 'n"once',
      })
    }
  },
)

t.test('importing a key leaves stack traces as they were, even when it fails', async (t) => {
  const before = Error.stackTraceLimit
  t.ok(before > 0)
  t.ok(new Prover(generateDpopKey()))
  t.throws(() => new Prover({ x: '', y: '', d: '' }))
  t.equal(Error.stackTraceLimit, before)
})

t.test("importing a key leaves the process's stack traces as they were", async (t) => {
  const { stackTraceLimit } = Error
  t.ok(new Prover(generateDpopKey()))
  t.throws(() => new Prover({ x: '', y: '', d: '' }))
  t.equal(Error.stackTraceLimit, stackTraceLimit)
})
