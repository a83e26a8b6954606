import { Agent, type Dispatcher } from 'undici'

/** One host's cookies, by name. */
export type Jar = Map<string, string>

export interface SendOptions {
  method?: string
  headers?: Record<string, string | undefined>
  json?: unknown
  body?: Dispatcher.RequestOptions['body']
  signal?: AbortSignal
}

export interface Reply {
  status: number
  headers: Dispatcher.ResponseData['headers']
  setCookies: string[]
  location: string | undefined
  text: string
  /** Not enumerable, so that a reply can be printed. */
  bytes: Buffer
  json: Record<string, unknown> | undefined
}

// Not `fetch`, which overwrites Sec-Fetch-Mode. The PDS shows its pages only to a navigation.
const dispatcher = new Agent({
  keepAliveMaxTimeout: 1000,
  headersTimeout: 90_000,
  bodyTimeout: 90_000,
})

export const NAVIGATION = {
  'sec-fetch-mode': 'navigate',
  'sec-fetch-dest': 'document',
  accept: 'text/html',
}

export function cookieHeader(jar: Jar): string | undefined {
  return [...jar].map(([name, value]) => `${name}=${value}`).join('; ') || undefined
}

/**
 * One request with the jar's cookies, whose reply updates the jar. It follows no redirect, and
 * sends `path` as it is given.
 */
export async function send(
  jar: Jar,
  origin: string,
  path: string,
  { method = 'GET', headers, json, body, signal }: SendOptions = {},
): Promise<Reply> {
  const response = await dispatcher.request({
    origin,
    path,
    method,
    headers: {
      cookie: cookieHeader(jar),
      ...(json !== undefined && { 'content-type': 'application/json' }),
      ...headers,
    },
    body: body ?? JSON.stringify(json),
    signal,
  })
  const setCookies = [response.headers['set-cookie'] ?? []].flat()
  for (const line of setCookies) {
    const [, name = '', value] = /^([^=]+)=([^;]*)/.exec(line) ?? []
    if (value) jar.set(name, value)
    else jar.delete(name)
  }
  const bytes = Buffer.from(await response.body.arrayBuffer())
  const text = bytes.toString()
  const isJson =
    response.headers['content-type']?.includes('json') &&
    !response.headers['content-encoding'] &&
    text
  const reply: Reply = {
    status: response.statusCode,
    headers: response.headers,
    setCookies,
    text,
    bytes,
    location: response.headers.location?.toString(),
    json: isJson ? JSON.parse(text) : undefined,
  }
  return Object.defineProperty(reply, 'bytes', { enumerable: false })
}
