import { isNsid } from '@atcute/lexicons/syntax'

// The grammar of scope values: https://atproto.com/specs/permission. A server drops a value that
// does not fit, and says nothing. The grammar may grow, so such a value earns a warning here and is
// still sent.

interface Parameter {
  accepts(value: string): boolean
  isList?: boolean
  /** What it means to leave the parameter out. One without a default is required. */
  default?: string[]
}

interface Resource {
  /** The first one may be written after the colon. */
  parameters: Record<string, Parameter>
  form: string
}

const FIXED = ['atproto', 'transition:generic', 'transition:email', 'transition:chat.bsky']
const ACTIONS = ['create', 'update', 'delete']
const oneOf =
  (...known: string[]): Parameter['accepts'] =>
  (value) =>
    known.includes(value)
const isNsidOrAll = (value: string): boolean => value === '*' || isNsid(value)
const isService = (value: string): boolean =>
  /^did:(plc:[a-z2-7]{24}|web:([\w.-]+|localhost%3A\d+))#[^#\s]+$/.test(value)
const isMediaRange = (value: string): boolean => /^(\*\/\*|[^/* ]+\/(\*|[^/* ]+))$/.test(value)

const RESOURCES = new Map<string, Resource>(
  Object.entries<Resource>({
    repo: {
      parameters: {
        collection: { accepts: isNsidOrAll, isList: true },
        action: { accepts: oneOf(...ACTIONS), isList: true, default: ACTIONS },
      },
      form: 'repo:<a whole collection name, or *>[?action=create|update|delete]',
    },
    rpc: {
      parameters: {
        lxm: { accepts: isNsidOrAll, isList: true },
        aud: { accepts: (value: string) => value === '*' || isService(value) },
      },
      form: 'rpc:<a whole method name, or *>?aud=<did%23service, or *>, with at most one *',
    },
    blob: {
      parameters: { accept: { accepts: isMediaRange, isList: true } },
      form: 'blob:image/png, blob:image/* or blob:*/*',
    },
    account: {
      parameters: {
        attr: { accepts: oneOf('email', 'repo', 'status') },
        action: { accepts: oneOf('read', 'manage'), isList: true, default: ['read'] },
      },
      form: 'account:email|repo|status[?action=read|manage]',
    },
    identity: {
      parameters: { attr: { accepts: oneOf('handle', '*') } },
      form: 'identity:handle or identity:*',
    },
    include: {
      parameters: { nsid: { accepts: isNsid }, aud: { accepts: isService, default: [] } },
      form: 'include:<a permission set>[?aud=<did%23service>]',
    },
  }),
)

/** For a value that a server would drop, the form that it should have. */
export function expectedForm(value: string): string | undefined {
  if (permissionsIn(value)) return undefined
  const others = `${FIXED.join(', ')}, or a permission of ${[...RESOURCES.keys()].join(', ')}`
  return RESOURCES.get(value.split(/[:?]/)[0] ?? '')?.form ?? others
}

/**
 * The values asked for that a grant lacks. A server may respell or merge values, and expands
 * permission sets.
 */
export function notGranted(asked: string, granted: string): string[] {
  const values = granted.split(' ')
  const held = values.flatMap((value) => permissionsIn(value) ?? [])
  const isHeld = (wanted: string[]): boolean =>
    held.some((one) => one.every((part, at) => covers(part, wanted[at])))
  return asked
    .split(' ')
    .filter(
      (value) =>
        !values.includes(value) &&
        !/^include[:?]/.test(value) &&
        !permissionsIn(value)?.every(isHeld),
    )
}

function covers(held: string, wanted = ''): boolean {
  if (
    held === wanted ||
    held === '*' ||
    held === '*/*' ||
    (held === 'manage' && wanted === 'read')
  ) {
    return true
  }
  // Media types ignore case.
  const range = held.toLowerCase()
  const type = wanted.toLowerCase()
  return range.includes('/') && (range === type || range === type.replace(/\/.*/, '/*'))
}

/**
 * Each permission in a value, as its resource and one value for each parameter. Undefined if it is
 * malformed.
 */
function permissionsIn(value: string): string[][] | undefined {
  if (FIXED.includes(value)) return [[value]]
  const [, name = '', positional, query] = /^([^:?]*)(?::([^?]*))?(?:\?(.*))?$/.exec(value) ?? []
  const parameters = Object.entries(RESOURCES.get(name)?.parameters ?? {})
  const given = new URLSearchParams(query)
  const first = parameters[0]?.[0]
  if (!first || [...given.keys()].some((key) => !parameters.some(([known]) => known === key))) {
    return undefined
  }
  if (positional !== undefined) {
    if (given.has(first)) return undefined
    given.set(
      first,
      new URLSearchParams(`p=${positional.replace(/[+&]/g, encodeURIComponent)}`).get('p') ?? '',
    )
  }
  let permissions = [[name]]
  for (const [key, parameter] of parameters) {
    const values = given.has(key) ? given.getAll(key) : parameter.default
    if (!values?.every(parameter.accepts) || (values.length > 1 && !parameter.isList)) {
      return undefined
    }
    if (values.length > 0) {
      permissions = permissions.flatMap((parts) => values.map((one) => [...parts, one]))
    }
  }
  return permissions.some((parts) => parts.join() === 'rpc,*,*') ? undefined : permissions
}
