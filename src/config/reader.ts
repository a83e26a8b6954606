import { messageOf } from '../lib/errors.js'
import { readText, type Settings } from './env-file.js'

/** Turns a setting's text into its value, or throws an error that says what the text must be. */
export type Parse<T> = (text: string) => T

/** Reads settings one at a time and collects their faults, so that all can be reported at once. */
export class Reader {
  /** Each setting read, with the text in force and secrets hidden. */
  readonly shown = new Map<string, string>()
  /** The settings whose value is in quotes, which `docker --env-file` does not take off. */
  readonly quoted = new Set<string>()
  readonly faults: string[]
  readonly #settings: Settings

  constructor(settings: Settings, faults: string[]) {
    this.#settings = settings
    this.faults = faults
  }

  optional<T>(name: string, parse: Parse<T>): T | undefined {
    const text = this.#text(name)
    this.shown.set(name, text)
    return text ? this.#orFault(name, () => parse(text)) : undefined
  }

  /** A faulty setting yields its default, so that checking can go on. */
  or<T>(name: string, parse: Parse<T>, fallback: string): T {
    const value = this.optional(name, parse)
    if (!this.#text(name)) this.shown.set(name, fallback)
    return value ?? parse(fallback)
  }

  /**
   * For lists where unset means "everything": an empty one is more likely a slip than that wish.
   */
  restriction<T>(name: string, parse: Parse<T[]>): T[] | undefined {
    const values = this.optional(name, parse)
    if (this.#text(`${name}_FILE`)) {
      this.fault(`${name}_FILE`, `is not read, since only secrets have that form; set ${name}`)
    }
    const isEmpty = this.#text(name) ? values?.length === 0 : this.#settings[name] !== undefined
    if (isEmpty) {
      this.fault(
        name,
        'is empty, which would allow everything; list the values or remove the setting',
      )
    }
    return values
  }

  secret<T>(name: string, parse: Parse<T>): T | undefined {
    const inline = this.#text(name)
    const path = this.#text(`${name}_FILE`)
    this.shown.set(name, inline || path ? '(hidden)' : '')
    if (inline && path) this.fault(name, `is set, and so is ${name}_FILE; keep one`)
    if (!path) return inline ? this.#orFault(name, () => parse(inline)) : undefined
    return this.#orFault(`${name}_FILE`, () => {
      const text = readText(path).trim()
      if (!text) throw new Error(`${path} is empty`)
      return parse(text)
    })
  }

  has(name: string): boolean {
    return Boolean(this.#text(name) || this.#text(`${name}_FILE`))
  }

  fault(name: string, message: string): void {
    const hint = this.quoted.has(name) ? ' (the quotes around it are part of the value)' : ''
    this.faults.push(`${name}: ${message}${hint}`)
  }

  #text(name: string): string {
    const text = this.#settings[name]?.trim() ?? ''
    if (/^(["']).*\1/s.test(text)) this.quoted.add(name)
    return text
  }

  #orFault<T>(name: string, read: () => T): T | undefined {
    try {
      return read()
    } catch (error) {
      this.fault(name, messageOf(error))
    }
  }
}
