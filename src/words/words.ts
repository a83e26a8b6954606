// The export `atproto-bff/words`. Nothing in this folder uses Node, so a page's bundle can hold it.
import { acceptedTags, BUILT_IN, chooseLanguage } from './languages.js'
import { keyOfLoginError } from './login-errors.js'

/**
 * Plain words for a `login_error`. A name that is not known gets general ones, and is never
 * repeated. `languages` is a list of tags, such as `navigator.languages`, or the value of an
 * `Accept-Language` header. The fallback is English.
 */
export function explainLoginError(
  name: string,
  languages?: readonly string[] | string | null,
): string {
  const wanted = typeof languages === 'string' ? acceptedTags(languages) : (languages ?? [])
  return chooseLanguage(BUILT_IN, wanted).words[keyOfLoginError(name)]
}
