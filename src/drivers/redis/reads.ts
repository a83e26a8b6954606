import { Cluster } from 'ioredis'
import { endOfTurn } from '../../lib/end-of-turn.js'
import { type Client, isWithheld, redisCodeOf } from './client.js'

type Value = string | null

/**
 * Sends the reads of one turn of the event loop as one MGET. A read joins only a batch that has not
 * been sent, so it sees every write that came before it, a sign-out at another instance included.
 */
export class Reads {
  #unsent: { keys: string[]; values: Promise<Value[]> } | undefined
  #mayBatch: boolean

  constructor(private readonly client: Client) {
    // A cluster refuses a command whose keys are in several hash slots.
    this.#mayBatch = !(client instanceof Cluster)
  }

  async get(key: string): Promise<Value> {
    if (!this.#mayBatch) return this.client.get(key)
    if (!this.#unsent) {
      const keys: string[] = []
      this.#unsent = { keys, values: this.#sendSoon(keys) }
    }
    const { keys, values } = this.#unsent
    const place = keys.length
    keys.push(key)
    return (await values)[place] ?? null
  }

  async #sendSoon(keys: string[]): Promise<Value[]> {
    await endOfTurn()
    this.#unsent = undefined
    if (keys.length > 1) {
      try {
        return await this.client.mget(keys)
      } catch (error) {
        // An ACL may deny MGET, and a host may put a cluster behind one address.
        if (!isWithheld(error) && redisCodeOf(error) !== 'CROSSSLOT') throw error
        this.#mayBatch = false
      }
    }
    return Promise.all(keys.map((key) => this.client.get(key)))
  }
}
