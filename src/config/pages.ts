import type { Words } from '../words/en.js'
import {
  BUILT_IN,
  findLanguage,
  formsOf,
  type Language,
  type Languages,
} from '../words/languages.js'
import * as is from './parsers.js'
import { needsSignIn } from './public-paths.js'
import type { Parse, Reader } from './reader.js'
import { languageTag, type OwnWords, readWordsFile } from './words-file.js'

/** How our own pages look, and what they say. */
export interface PageSettings {
  /** Always absolute. */
  logoUrl?: string
  accentColor?: string
  languages: Languages
}

const color = is.matching((text) => /^#[\da-f]{6}$/i.test(text), 'a colour of the form #rrggbb')

export function readPageSettings(read: Reader, publicUrl: string): PageSettings {
  return {
    logoUrl: read.optional('LOGO_URL', logo(publicUrl)),
    accentColor: read.optional('ACCENT_COLOR', color)?.toLowerCase(),
    languages: readLanguages(read),
  }
}

interface Gate extends PageSettings {
  publicUrl: string
  requireSignIn: boolean
  publicPaths: string[]
}

/** A whole address has always been accepted, so that form gets only a warning. */
export function checkLogo(read: Reader, config: Gate): void {
  const notice = hiddenLogoNotice(config)
  if (notice && read.shown.get('LOGO_URL')?.startsWith('/')) read.fault('LOGO_URL', notice)
}

/** Says so if REQUIRE_SIGN_IN would keep the logo from the sign-in page and from providers. */
export function hiddenLogoNotice(config: Gate): string | undefined {
  if (!config.logoUrl?.startsWith(`${config.publicUrl}/`)) return undefined
  const { pathname } = new URL(config.logoUrl)
  if (!needsSignIn(config, pathname)) return undefined
  return `needs ${pathname} in PUBLIC_PATHS with REQUIRE_SIGN_IN, or nobody signed out could load it`
}

function logo(publicUrl: string): Parse<string> {
  const path = is.matching(
    (text) => text.startsWith('/') && URL.parse(text, publicUrl)?.origin === publicUrl,
    'an https:// address, or a path such as /logo.png',
  )
  return (text) =>
    /^https?:/i.test(text) ? is.httpsUrl(text) : new URL(path(text), publicUrl).href
}

function readLanguages(read: Reader): Languages {
  const own: OwnWords = read.optional('LOGIN_WORDS', readWordsFile) ?? new Map()
  const known = new Set([...BUILT_IN.map(({ tag }) => tag), ...own.keys()])
  const tags = read.or('LOGIN_LANGUAGES', is.list(languageTag), [...known].join(','))
  const [first, ...others] = new Set(tags)
  if (!first) {
    read.fault('LOGIN_LANGUAGES', 'names no language')
    return BUILT_IN
  }
  for (const tag of tags) {
    if (findLanguage(BUILT_IN, tag) || ownWordsFor(own, tag).length > 0) continue
    read.fault('LOGIN_LANGUAGES', `there are no words for ${tag}; add them with LOGIN_WORDS`)
  }
  const fallback = assemble(first, own, BUILT_IN[0].words)
  return [fallback, ...others.map((tag) => assemble(tag, own, fallback.words))]
}

/** A language that is only partly translated takes the rest from `fallback`. */
function assemble(tag: string, own: OwnWords, fallback: Words): Language {
  const base = findLanguage(BUILT_IN, tag)?.words ?? fallback
  return { tag, words: Object.assign({}, base, ...ownWordsFor(own, tag)) }
}

/** The most general first: those of `pt`, then those of `pt-BR`. */
function ownWordsFor(own: OwnWords, tag: string): Partial<Words>[] {
  return [...own]
    .filter(([name]) => formsOf(tag).includes(name.toLowerCase()))
    .sort(([a], [b]) => a.length - b.length)
    .map(([, words]) => words)
}
