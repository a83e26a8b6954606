const STATUS = {
  InvalidRequest: 400,
  InvalidIdentifier: 400,
  AccountNotFound: 400,
  InvalidReturnTo: 400,
  UnsupportedServer: 400,
  ForbiddenHost: 400,
  LoginExpired: 400,
  IssuerMismatch: 400,
  AccountMismatch: 400,
  AuthenticationRequired: 401,
  SessionEnded: 401,
  AccessDenied: 403,
  CrossOriginRequest: 403,
  MethodDenied: 403,
  AccountDenied: 403,
  NotFound: 404,
  NotLinked: 404,
  RequestTimeout: 408,
  LinkEnded: 409,
  PayloadTooLarge: 413,
  RateLimitExceeded: 429,
  InternalError: 500,
  UpstreamFailure: 502,
  StoreUnavailable: 503,
  Overloaded: 503,
  UpstreamTimeout: 504,
} as const

export type ErrorName = keyof typeof STATUS

export interface ErrorBody {
  error: ErrorName
  message: string
  /** These describe a session that cannot be used. */
  did?: string
  handle?: string
  reason?: string
  accounts?: object[]
  ended?: object[]
}

/** The message goes to browsers and logs, so it names the cause and never holds a secret. */
export class BffError extends Error {
  override readonly name: ErrorName
  readonly statusCode: number
  /** The seconds after which another try may succeed, where that is known. */
  readonly retryAfter: number | undefined

  constructor(name: ErrorName, message: string, options: { retryAfter?: number } = {}) {
    super(message)
    this.name = name
    this.statusCode = STATUS[name]
    this.retryAfter = options.retryAfter
  }

  /** The body of the reply that reports this error. */
  toBody(): ErrorBody {
    return { error: this.name, message: this.message }
  }
}

/** No answer came from another server. `code` is Node's or undici's, such as `ECONNRESET`. */
export class ConnectionError extends BffError {
  constructor(
    message: string,
    readonly code: string,
  ) {
    super('UpstreamFailure', message)
  }
}

/** Redis or SQLite has failed. `code` is the driver's word for the cause. */
export class StoreError extends BffError {
  constructor(
    message: string,
    readonly code: string,
  ) {
    super('StoreUnavailable', message)
  }
}

export function isError(error: unknown, ...names: ErrorName[]): error is BffError {
  return error instanceof BffError && names.includes(error.name)
}

/** Whether another server failed us, or may not be contacted. */
export function isUpstreamError(error: unknown): error is BffError {
  return isError(error, 'UpstreamFailure', 'UpstreamTimeout', 'ForbiddenHost')
}

export function nameOf(error: unknown): ErrorName {
  return error instanceof BffError ? error.name : 'InternalError'
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

/**
 * Makes a stranger's text fit for a message: short, on one line, and without control characters.
 */
export function quote(text: string): string {
  const line = text.replace(/[\p{C}\p{Zl}\p{Zp}]+/gu, ' ')
  return `"${line.length > 200 ? `${line.slice(0, 200)}…` : line}"`
}
