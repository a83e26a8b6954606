import type { IncomingMessage } from 'node:http'

/**
 * A message's header lines as Node reads and writes them unchanged: a name, its value, the next
 * name, and so on.
 */
export type Fields = string[]

/**
 * These concern one connection: https://www.rfc-editor.org/rfc/rfc9110#section-7.6.1. Node has
 * answered `Expect`.
 */
const HOP_BY_HOP =
  /^(connection|keep-alive|proxy(-(connection|authenticate|authorization|authentication-info))?|te|trailer|upgrade|expect|http2-settings)$/

/**
 * The lines that go on to the next hop, in their order and spelling. `change` gets each name in
 * lower case, and gives the value to send, or undefined to drop the line. The lines that frame the
 * body are left to `framingOf`.
 */
export function endToEnd(
  { headers, rawHeaders }: IncomingMessage,
  change: (name: string, value: string) => string | undefined,
): Fields {
  const named = headers.connection?.toLowerCase().split(/\s*,\s*/)
  const fields: Fields = []
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const spelling = rawHeaders[index] as string
    const name = spelling.toLowerCase()
    if (name === 'content-length' || name === 'transfer-encoding') continue
    if (HOP_BY_HOP.test(name) || named?.includes(name)) continue
    const value = change(name, rawHeaders[index + 1] as string)
    if (value !== undefined) fields.push(spelling, value)
  }
  return fields
}

/**
 * How a request's body is framed, as Node has read it. Without this the app would take the body for
 * a second request, so naming it in `Connection` does not remove it. It must come last: after a
 * length, Node recodes `Content-Disposition`.
 */
export function framingOf({ method = '', headers }: IncomingMessage): Fields {
  const coding = headers['transfer-encoding']
  // An app that reads the chunks differently must not find another visitor's request behind them.
  if (coding) return ['Connection', 'close', 'Transfer-Encoding', coding]
  if (headers['content-length']) return ['Content-Length', headers['content-length']]
  // Node would otherwise announce chunks for a method that usually has a body.
  return /^(GET|HEAD|DELETE|OPTIONS|TRACE)$/.test(method) ? [] : ['Content-Length', '0']
}

/**
 * How many more times an OPTIONS or TRACE request may be forwarded, if it says so:
 * https://www.rfc-editor.org/rfc/rfc9110#section-7.6.2
 */
export function forwardsLeft({ method, headers }: IncomingMessage): bigint | undefined {
  if (method !== 'OPTIONS' && method !== 'TRACE') return undefined
  const count = String(headers['max-forwards'])
  return /^\d+$/.test(count) ? BigInt(count) : undefined
}

export function hasBody({ headers }: IncomingMessage): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0
}
