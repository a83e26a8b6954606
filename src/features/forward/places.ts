import type { FastifyReply } from 'fastify'
import type { Core } from '../../core/core.js'
import { descriptorLimit } from '../../lib/descriptors.js'
import { BffError } from '../../lib/errors.js'
import { Pool, type Spender } from '../../proxy/fair-share.js'

/**
 * Each forwarded request takes two descriptors, so this leaves a third of them for our own routes.
 */
const DESCRIPTORS_A_PLACE = 3

/** Shares out MAX_FORWARDED among accounts and, for strangers, addresses. */
export class Places {
  readonly #pool: Pool

  constructor(private readonly core: Pick<Core, 'config' | 'log' | 'noteShareReached'>) {
    const { maxForwarded } = core.config
    const descriptors = descriptorLimit()
    const fitting = Math.floor(descriptors / DESCRIPTORS_A_PLACE)
    if (fitting < maxForwarded) {
      const message = `The limit on open files allows ${fitting} forwarded requests at once; raise it to reach MAX_FORWARDED`
      core.log.warn({ descriptors, maxForwarded }, message)
    }
    this.#pool = new Pool(Math.min(maxForwarded, fitting))
  }

  /** Takes a place until the reply is over, or throws the 503. */
  take(reply: FastifyReply, spender: Spender): void {
    if (!this.#pool.take(spender.account, 1)) {
      this.core.noteShareReached('forwarded', spender)
      // The connection would go on holding a descriptor.
      reply.header('connection', 'close')
      throw new BffError('Overloaded', 'Too many requests to the app are open at once')
    }
    reply.raw.once('close', () => this.#pool.giveBack(spender.account, 1))
  }
}
