import { isListed, isPlainPath } from '../lib/paths.js'
import { splitUrl } from '../lib/target.js'
import * as is from './parsers.js'

/** One entry of PUBLIC_PATHS. */
export const publicPath = is.matching((text) => {
  const path = text.replace(/\/\*$/, '/')
  return isPlainPath(path) && !/[*?]/.test(path)
}, 'a plain path such as /about, or a prefix such as /assets/*, with other letters than ASCII percent-encoded')

/**
 * Whether a request for this address needs a signed-in visitor. The path is compared as it was
 * sent.
 */
export function needsSignIn(
  config: { requireSignIn: boolean; publicPaths: readonly string[] },
  url: string,
): boolean {
  if (!config.requireSignIn) return false
  const { path } = splitUrl(url)
  return !(isListed(config.publicPaths, path) && isPlainPath(path))
}
