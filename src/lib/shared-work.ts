/** Lets callers that want the same thing at the same time share one run of the work. */
export class SharedWork<T> {
  readonly #running = new Map<string, Promise<T>>()

  /** Joins the run that is under way for `key`, or starts `work`. */
  join(key: string, work: () => Promise<T>): Promise<T> {
    let running = this.#running.get(key)
    if (!running) {
      running = work().finally(() => this.#running.delete(key))
      this.#running.set(key, running)
    }
    return running
  }

  /**
   * For a caller that must see everything that happened before it asked, and so cannot join a run
   * that began earlier.
   */
  async joinNext(key: string, work: () => Promise<T>): Promise<T> {
    await this.#running.get(key)?.catch(() => {})
    return this.join(key, work)
  }
}
