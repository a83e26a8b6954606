let pending: Promise<void> | undefined

/**
 * Resolves once the event loop has dealt with all the sockets that are ready. Calls that wait here
 * then take their next step one after another, which is much faster than switching between kinds
 * of work for each call. A call that is alone does not wait for others.
 */
export function endOfTurn(): Promise<void> {
  pending ??= new Promise((resolve) => {
    setImmediate(() => {
      pending = undefined
      resolve()
    })
  })
  return pending
}
