import { de } from './de.js'
import { en, type Words } from './en.js'
import { es } from './es.js'
import { fr } from './fr.js'
import { ja } from './ja.js'
import { ko } from './ko.js'
import { pt } from './pt.js'

export interface Language {
  tag: string
  words: Words
}

/** The first is the fallback. */
export type Languages = readonly [Language, ...Language[]]

export const BUILT_IN: Languages = [
  { tag: 'en', words: en },
  { tag: 'de', words: de },
  { tag: 'es', words: es },
  { tag: 'fr', words: fr },
  { tag: 'ja', words: ja },
  { tag: 'ko', words: ko },
  { tag: 'pt', words: pt },
]

/** More than any browser sends. It bounds the work that a stranger's header can cause. */
const MAX_TAGS = 32
const MAX_SUBTAGS = 8

/**
 * The tags of an `Accept-Language` header, best first:
 * https://www.rfc-editor.org/rfc/rfc9110#section-12.5.4
 */
export function acceptedTags(header: string): string[] {
  const weighted = header.split(',', MAX_TAGS).map((entry) => {
    const [tag = '', parameter = ''] = entry.split(';')
    const weight = /^q=([\d.]+)$/i.exec(parameter.trim())?.[1] ?? '1'
    return { tag: tag.trim(), weight: Number(weight) }
  })
  return weighted
    .filter(({ weight }) => weight > 0)
    .sort((a, b) => b.weight - a.weight)
    .map(({ tag }) => tag)
}

/**
 * The tags of `ui_locales`. The standard separates them with spaces, and people also use commas.
 */
export function listedTags(list = ''): string[] {
  return list.split(/[\s,]+/, MAX_TAGS).filter(Boolean)
}

/** A tag and each shorter form of it, in lower case: `pt-br`, then `pt`. */
export function formsOf(tag: string): string[] {
  const subtags = tag.toLowerCase().split(/[-_]/, MAX_SUBTAGS)
  return subtags.map((_, dropped) => subtags.slice(0, subtags.length - dropped).join('-'))
}

export function findLanguage(languages: readonly Language[], tag: string): Language | undefined {
  for (const form of formsOf(tag)) {
    const found = languages.find((language) => language.tag.toLowerCase() === form)
    if (found) return found
  }
}

/** Another region's form of a wanted language is better than a language that is wanted less. */
export function chooseLanguage(languages: Languages, wanted: readonly string[]): Language {
  for (const tag of wanted) {
    const base = formsOf(tag).at(-1)
    const found =
      findLanguage(languages, tag) ??
      languages.find((language) => formsOf(language.tag).at(-1) === base)
    if (found) return found
  }
  return languages[0]
}
