import { listedTags } from '../words/languages.js'

const MAX_LOCALES = 8

/**
 * `ui_locales` for a provider. Bluesky's refuses the whole request for a tag such as `zh-Hant`,
 * `es-419` or `en-us`, so each is reduced to `ll` or `ll-RR`, or dropped.
 */
export function reducedLocales(list: string | undefined): string | undefined {
  const reduced = listedTags(list).flatMap((tag) => {
    const parts = /^([a-z]{2})(?:-[a-z]{4})?(?:-([a-z]{2}))?(?:-|$)/i.exec(tag.replaceAll('_', '-'))
    const [, language, region] = parts ?? []
    if (!language) return []
    return language.toLowerCase() + (region ? `-${region.toUpperCase()}` : '')
  })
  return [...new Set(reduced)].slice(0, MAX_LOCALES).join(' ') || undefined
}
