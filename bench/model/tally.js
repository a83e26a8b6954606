const HARMS = ['lost', 'twice at once', 'after success', 'returned']

/** The totals of a run, over all its seeds. */
export class Tally {
  seeds = 0
  sessions = 0
  refreshes = 0
  /** How often each fault and sign-out happened. */
  events = {}
  /** For each documented window, how often each harm came through it. */
  excused = {}
  /** Every harm that no window explains. */
  breaches = []

  note(event, count = 1) {
    this.events[event] = (this.events[event] ?? 0) + count
  }

  excuse(harm, window) {
    this.excused[window] ??= {}
    this.excused[window][harm] = (this.excused[window][harm] ?? 0) + 1
  }

  breach(harm, where) {
    this.breaches.push({ harm, where })
  }

  toString() {
    const format = (number = 0) => number.toLocaleString('en-US')
    const row = (cells, name) => `${cells.map((cell) => cell.padStart(15)).join('')}  ${name}`
    const countsRow = (name, count) => row(HARMS.map(count).map(format), name)
    const sorted = (object) => Object.entries(object).sort(([a], [b]) => (a < b ? -1 : 1))
    return [
      `${format(this.refreshes)} refreshes of ${format(this.sessions)} sessions, over ${format(this.seeds)} seeds`,
      ...sorted(this.events).map(([event, count]) => row([format(count)], event)),
      '',
      row(HARMS, 'cause'),
      ...sorted(this.excused).map(([window, counts]) => countsRow(window, (harm) => counts[harm])),
      countsRow(
        'outside every window',
        (harm) => this.breaches.filter((breach) => breach.harm === harm).length,
      ),
      ...this.breaches.slice(0, 20).map(({ harm, where }) => `FAILED, ${harm}: ${where}`),
    ].join('\n')
  }
}
