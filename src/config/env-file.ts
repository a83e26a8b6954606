import { existsSync, readFileSync } from 'node:fs'
import { messageOf } from '../lib/errors.js'

export type Settings = Readonly<Record<string, string | undefined>>

const ASSIGNMENT =
  /^[^\S\n]*(?:export\s+)?([\w.-]+)[^\S\n]*=[^\S\n]*(?:(?:"((?:\\.|[^"\\])*)"|'([^']*)')[^\S\n]*(?:#.*)?$|(.*))|^.+/gm

/**
 * The environment, over the file that ENV_FILE names. An empty variable does not hide the file's
 * value.
 */
export function loadSettings(env: Settings, faults: string[]): Settings {
  const path = env.ENV_FILE || '.env'
  if (!env.ENV_FILE && !existsSync(path)) return env
  try {
    const file = parseEnvFile(readText(path), (fault) => faults.push(`${fault} (in ${path})`))
    return {
      ...env,
      ...file,
      ...Object.fromEntries(Object.entries(env).filter(([, value]) => value)),
    }
  } catch (error) {
    faults.push(`ENV_FILE: ${messageOf(error)}`)
    return env
  }
}

/**
 * PowerShell's `>>` appends UTF-16 to whatever is there, so one file can mix encodings. The
 * appended part is ASCII, which dropping the zero bytes and stray byte-order marks recovers.
 */
export function readText(path: string): string {
  const bytes = readFileSync(path)
  const encodings: Record<string, string> = { fffe: 'utf-16le', feff: 'utf-16be' }
  const wide = encodings[bytes.toString('hex', 0, 2)]
  const narrow = bytes.toString('latin1').replace(/\xff\xfe|\0/g, '')
  const text = wide ? new TextDecoder(wide).decode(bytes) : Buffer.from(narrow, 'latin1').toString()
  return text.replaceAll('\uFEFF', '').replace(/\r\n?/g, '\n')
}

export function parseEnvFile(text: string, report: (fault: string) => void): Settings {
  const values = new Map<string, string>()
  for (const match of text.matchAll(ASSIGNMENT)) {
    const [line, name, doubleQuoted, singleQuoted, bare = ''] = match
    const lineNumber = text.slice(0, match.index).split('\n').length
    if (!name) {
      if (!/^\s*(#|$)/.test(line)) report(`ENV_FILE: line ${lineNumber} is not NAME=value`)
      continue
    }
    const unquoted = doubleQuoted?.replace(/\\(["\\])/g, '$1') ?? singleQuoted
    const value = unquoted ?? withoutComment(name, bare)
    const earlier = values.get(name)
    const fault =
      faultOf(name, value, earlier) ?? (unquoted === undefined ? faultOfBare(value) : undefined)
    if (fault) report(`${name}: line ${lineNumber} ${fault}`)
    if (value || !earlier) values.set(name, value)
  }
  return Object.fromEntries(values)
}

/** A colour begins with the sign that otherwise begins a comment. */
function withoutComment(name: string, bare: string): string {
  const isColor = name === 'ACCENT_COLOR' && /^#\S/.test(bare)
  return bare.replace(isColor ? /\s#.*/ : /(^|\s)#.*/, '').trim()
}

function faultOf(name: string, value: string, earlier: string | undefined): string | undefined {
  if (value.includes('\uFFFD')) return 'is not UTF-8; save the file as UTF-8'
  // Running keygen twice must not silently replace the values that every session depends on.
  if ((name === 'CLIENT_KEYS' || name === 'SECRETS') && earlier && value && earlier !== value) {
    return 'gives it a second value; keep one line, and to rotate list both values there, newest first'
  }
}

function faultOfBare(value: string): string | undefined {
  if (/^["'“‘]/.test(value)) {
    return 'has a quote that is curly, not closed, or not around the whole value'
  }
  if (value.includes('CLIENT_KEYS=')) return 'runs into CLIENT_KEYS=; add the missing line break'
}
