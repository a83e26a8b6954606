/** Lets callers that want the same thing at the same time share one run of the work. */
export class SharedWork<T> {
  readonly #running = new Map<string, Promise<T>>()

  constructor(private readonly work: (key: string) => Promise<T>) {}

  /** Joins the run that is under way, or starts one. */
  join(key: string): Promise<T> {
    let running = this.#running.get(key)
    if (!running) {
      running = this.work(key).finally(() => this.#running.delete(key))
      this.#running.set(key, running)
    }
    return running
  }

  /**
   * For a caller that must see everything that happened before it asked, and so cannot join a run
   * that began earlier.
   */
  async joinNext(key: string): Promise<T> {
    await this.#running.get(key)?.catch(() => {})
    return this.join(key)
  }
}
