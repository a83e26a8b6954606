import { readFileSync } from 'node:fs'
import { messageOf, quote } from '../lib/errors.js'
import { en, type Key, type Words } from '../words/en.js'

/** What LOGIN_WORDS holds, by language. */
export type OwnWords = Map<string, Partial<Words>>

const PLACEHOLDER = /\{\w+\}/g

/** Gives the tag in its usual form, such as `pt-BR`. */
export function languageTag(text: string): string {
  const tag = text.replaceAll('_', '-')
  try {
    const [usual = ''] = Intl.getCanonicalLocales(tag)
    if (/^[a-z]{2,3}(-|$)/.test(usual)) return usual
  } catch {
    // The message below says more than Intl's.
  }
  throw new Error(`${quote(text)} is not a language tag such as de or pt-BR`)
}

/** Throws an error that names the file, and each faulty key with its cause. */
export function readWordsFile(path: string): OwnWords {
  try {
    return checkLanguages(parseJson(decode(readFileSync(path))))
  } catch (error) {
    throw new Error(`${path}: ${messageOf(error)}`)
  }
}

/** JSON begins with an ASCII character, so UTF-16 shows in its first bytes, with a mark or none. */
function decode(bytes: Buffer): string {
  const start = bytes.toString('hex', 0, 2)
  let encoding = 'utf-8'
  if (/^(fffe|..00)$/.test(start)) encoding = 'utf-16le'
  if (/^(feff|00..)$/.test(start)) encoding = 'utf-16be'
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes)
  } catch {
    throw new Error('is neither UTF-8 nor UTF-16; save the file as UTF-8')
  }
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text.trim())
  } catch (error) {
    throw new Error(`is not JSON: ${messageOf(error).replace(/\s+/g, ' ')}`)
  }
}

function checkLanguages(file: unknown): OwnWords {
  if (!isObject(file)) throw new Error('must have the form { "<language>": { "<key>": "text" } }')
  const own: OwnWords = new Map()
  const faults: string[] = []
  for (const [name, words] of Object.entries(file)) {
    if (!isObject(words)) throw new Error(`${quote(name)} must be a language with keys and texts`)
    const tag = languageTag(name)
    if (own.has(tag)) faults.push(`${tag} is there twice`)
    for (const [key, text] of Object.entries(words)) {
      const fault = faultOf(key, text)
      if (fault) faults.push(`${quote(`${name}.${key}`)} ${fault}`)
    }
    own.set(tag, words as Partial<Words>)
  }
  if (faults.length > 0) throw new Error(faults.join('; '))
  return own
}

function faultOf(key: string, text: unknown): string | undefined {
  if (!Object.hasOwn(en, key)) return 'is not a key of our pages (docs/sign-in-page.md lists them)'
  if (typeof text !== 'string') return 'must be text'
  if (!text.trim()) return 'is empty'
  const known: string[] = en[key as Key].match(PLACEHOLDER) ?? []
  const unknown = text.match(PLACEHOLDER)?.find((placeholder) => !known.includes(placeholder))
  if (unknown) return `has ${unknown}, but can have ${known.join(' and ') || 'no placeholder'}`
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}
