import type { FastifyReply } from 'fastify'
import type { Config } from '../../config/config.js'
import { textsOf } from '../../http/navigation.js'
import { isReserved } from '../../http/reserved-paths.js'
import type { Key } from '../../words/en.js'
import { acceptedTags, chooseLanguage, type Language, listedTags } from '../../words/languages.js'

type Values = Record<string, string>

export function asText(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)
}

/** The words of one language, as HTML. They are always escaped, and `values` are HTML already. */
export class Wording {
  constructor(readonly language: Language) {}

  say(key: Key, values: Values = {}): string {
    const text = asText(this.language.words[key])
    return text.replace(/\{(\w+)\}/g, (placeholder, name) => values[name] ?? placeholder)
  }

  list(items: string[], type: Intl.ListFormatType = 'conjunction'): string {
    return new Intl.ListFormat([this.language.tag, 'en'], { type }).format(items)
  }

  date(time: number): string {
    const style = { dateStyle: 'long', timeZone: 'UTC' } as const
    // The server does not know the reader's time zone, where it may be another day.
    return `${new Intl.DateTimeFormat([this.language.tag, 'en'], style).format(time)} (UTC)`
  }
}

/** Chooses the language of a reply, and tells caches that it has. */
export function wordingFor(config: Config, reply: FastifyReply): Wording {
  const { request } = reply
  // On any other path, the query is the app's.
  const asked = isReserved(config, request.url) ? listedTags(textsOf(request).ui_locales) : []
  const accepted = acceptedTags(request.headers['accept-language'] ?? '')
  const vary = reply.getHeader('vary')?.toString()
  if (!vary?.includes('accept-language')) {
    reply.header('vary', vary ? `${vary}, accept-language` : 'accept-language')
  }
  return new Wording(chooseLanguage(config.languages, [...asked, ...accepted]))
}
