type WebHeaders = Pick<Headers, 'get' | 'has'>
type NodeHeaders = Record<string, string | string[] | undefined>

/** A web or Node request, or only its headers where a framework gives no more. */
export type RequestLike =
  WebHeaders | NodeHeaders | { method?: string; headers: WebHeaders | NodeHeaders }

export interface Incoming {
  /** Unknown when only headers were given. */
  method?: string
  header(name: string): string | undefined
}

const OUR_COOKIE = /^(__Host-Http-session|atproto-bff-\d+-session)=[\w.%+/=-]+$/
/**
 * Development mode also reads `session`. Many apps use that name too, so ours is known by its
 * shape.
 */
const OUR_PLAIN_COOKIE = /^session=[\w-]{22}\.[\w-]{32}\.([a-zA-Z\d+/]|%2[BF]){43}$/

export function readRequest(source: RequestLike): Incoming {
  // A visitor can send headers named "method" and "headers", but their values are never objects.
  const { method, headers } = (source ?? {}) as { method?: unknown; headers?: unknown }
  if (typeof method === 'string' && isObject(headers)) return { method, header: readerOf(headers) }
  return { header: readerOf(isObject(headers) && !isWebHeaders(source) ? headers : source) }
}

/**
 * The headers with which the BFF can judge this request as if it had received it, or undefined if
 * the request has neither our cookie nor a native app's token. The app's own cookies and tokens are
 * never among them.
 */
export function credentialsOf(request: Incoming): Record<string, string> | undefined {
  const authorization = request.header('authorization') ?? ''
  if (/^bearer +bff_/i.test(authorization)) return { authorization }
  const cookie = (request.header('cookie') ?? '')
    .split(';')
    .map((pair) => pair.trim())
    .filter(isOurCookie)
    .join('; ')
  if (!cookie) return undefined
  // A link on any site may open a page of the app. `fetch` overwrites Sec-Fetch-Mode, so the BFF
  // cannot be told that this is such a visit. It gets the cookie alone, to which its cross-origin
  // rule has no objection.
  return isVisit(request) ? { cookie } : { cookie, ...pick(request, 'origin', 'sec-fetch-site') }
}

export function isOurCookie(pair: string): boolean {
  return OUR_COOKIE.test(pair) || OUR_PLAIN_COOKIE.test(pair)
}

export function pick({ header }: Incoming, ...names: string[]): Record<string, string> {
  return Object.fromEntries(
    names.map((name) => [name, header(name)]).filter(([, value]) => value !== undefined),
  )
}

/**
 * Browsers send Origin with every navigation but a GET or HEAD, which stands in for a method that
 * is not known.
 */
function isVisit({ method, header }: Incoming): boolean {
  if (header('sec-fetch-mode') !== 'navigate') return false
  return method === undefined
    ? header('origin') === undefined
    : method === 'GET' || method === 'HEAD'
}

function readerOf(headers: unknown): Incoming['header'] {
  if (isWebHeaders(headers)) return (name) => headers.get(name) ?? undefined
  if (
    !isObject(headers) ||
    Object.values(headers).some((value) => isObject(value) || typeof value === 'function')
  ) {
    throw new TypeError("account() takes a Request, Headers, or Node's request or its headers")
  }
  return (name) => {
    const value = (headers as NodeHeaders)[name]
    return Array.isArray(value) ? value.join(name === 'cookie' ? '; ' : ', ') : value
  }
}

function isWebHeaders(value: unknown): value is WebHeaders {
  const { get, has } = (value ?? {}) as Partial<WebHeaders>
  return typeof get === 'function' && typeof has === 'function'
}

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}
