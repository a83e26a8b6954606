import { isError, messageOf } from '../../lib/errors.js'

/** A failure that knows its own mend. */
export class Finding extends Error {
  constructor(
    message: string,
    readonly mend: string,
  ) {
    super(message)
  }
}

/** Prints the outcome of each check, and counts the failures. */
export class Report {
  failures = 0

  constructor(private readonly print: (line: string) => void) {}

  /** Gives the result of `work`, or undefined if it failed. */
  async check<T>(name: string, mend: string, work: () => Promise<T>): Promise<T | undefined> {
    try {
      const result = await work()
      this.pass(name)
      return result
    } catch (error) {
      this.failures++
      let advice = mend
      if (error instanceof Finding) advice = error.mend
      if (isError(error, 'ForbiddenHost'))
        advice = 'Use a public https address, or list the host in ALLOW_PRIVATE_HOSTS'
      this.print(`FAIL  ${name}: ${messageOf(error)}\n      ${advice}.`)
    }
  }

  pass(name: string): void {
    this.print(`ok    ${name}`)
  }

  warn(text: string): void {
    this.print(`warn  ${text}`)
  }

  /** For a check that cannot be made. */
  doubt(text: string, mend: string): void {
    this.print(`?     ${text}\n      ${mend}.`)
  }
}
