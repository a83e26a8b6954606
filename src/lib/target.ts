/** A request's path and query, exactly as they were sent. */
export interface Target {
  path: string
  /** Empty, or with its leading `?`. */
  query: string
}

export function splitUrl(url: string): Target {
  const mark = url.indexOf('?')
  return mark === -1
    ? { path: url, query: '' }
    : { path: url.slice(0, mark), query: url.slice(mark) }
}
