import { BffError } from '../lib/errors.js'
import type { Answer } from './call.js'

export function isRedirect({ status }: Answer): boolean {
  return status >= 300 && status < 400 && status !== 304
}

/**
 * Gives the answer if it may be relayed. A redirect may not, because a browser would follow it as
 * though it came from us.
 */
export function checkStatus(answer: Answer, origin: string): Answer {
  if (answer.status >= 200 && answer.status <= 599 && !isRedirect(answer)) return answer
  answer.discard()
  throw new BffError('UpstreamFailure', `${origin} answered with status ${answer.status}`)
}
