import type { FastifyInstance } from 'fastify'
import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client'
import { droppedLogLines } from '../../lib/log.js'
import type { Incident, Levels, Meter, ShareName } from '../../lib/meter.js'
import { version } from '../../lib/version.js'
import type { Feature } from '../../routes/feature.js'
import type { SessionEvent } from '../../sessions/events.js'

/** Every label has a small closed set of values. None comes from a request or names an account. */
export class Metrics implements Meter {
  readonly registry = new Registry()
  readonly #requests = new Histogram({
    name: 'bff_request_duration_seconds',
    help: 'Requests, by route and class of status',
    labelNames: ['route', 'status'],
    buckets: [0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30],
    registers: [this.registry],
  })
  readonly #signIns = this.#counter(
    'sign_ins',
    'Sign-ins, by outcome: ok or the name of the error',
    'outcome',
  )
  readonly #refreshes = this.#counter(
    'refreshes',
    'Refreshes, by outcome: ok or the name of the error',
    'outcome',
  )
  readonly #ended = this.#counter('sessions_ended', 'Grants ended, by reason', 'reason')
  readonly #refusals = this.#counter(
    'share_refusals',
    'Calls refused because an account had its fair share',
    'share',
  )
  readonly #incidents: Record<Incident, Counter> = {
    nonce_retry: this.#counter('nonce_retries', 'Proxied calls that met a DPoP nonce challenge'),
    upstream_429: this.#counter(
      'upstream_rate_limited',
      'Proxied calls that the upstream answered with 429',
    ),
    store_error: this.#counter('store_errors', 'Store operations that failed'),
  }

  constructor() {
    collectDefaultMetrics({ register: this.registry })
    new Gauge({
      name: 'bff_build_info',
      help: 'Always 1, with the version that runs as a label',
      labelNames: ['version'],
      registers: [this.registry],
    }).set({ version }, 1)
    new Counter({
      name: 'bff_log_lines_dropped_total',
      help: 'Log lines that standard output did not take',
      registers: [this.registry],
      collect(): void {
        this.reset()
        this.inc(droppedLogLines())
      },
    })
  }

  feature(levels: Levels): Feature {
    return { internal: (app) => this.#serve(app, levels) }
  }

  #serve(app: FastifyInstance, { bodies, tries, allowances }: Levels): void {
    const { registry } = this
    const gauge = (
      name: string,
      help: string,
      read: (gauge: Gauge) => void,
      ...labelNames: string[]
    ): void => {
      const made: Gauge = new Gauge({
        name: `bff_${name}`,
        help,
        labelNames,
        registers: [registry],
        collect: () => read(made),
      })
    }
    gauge('spool_bytes', 'Disk taken by bodies in flight', (one) => one.set(bodies.bytesSpooled))
    gauge('body_memory_bytes', 'Memory taken by bodies in flight', (one) =>
      one.set(bodies.bytesInMemory),
    )
    gauge('calls_in_flight', 'Proxied calls under way', (one) =>
      one.set(tries.callsInFlight().reduce((a, b) => a + b, 0)),
    )
    gauge('busiest_upstream_calls', 'The most under way to one upstream', (one) =>
      one.set(Math.max(0, ...tries.callsInFlight())),
    )
    const readAllowances = (one: Gauge): void => {
      for (const [kind, left] of Object.entries(allowances.lowestLeft())) one.set({ kind }, left)
    }
    gauge(
      'allowance_left_ratio',
      'The smallest part of an allowance that any PDS has left',
      readAllowances,
      'kind',
    )
    app.get('/metrics', async (_request, reply) =>
      reply.type(registry.contentType).send(await registry.metrics()),
    )
  }

  request(route: string, status: number, ms: number): void {
    this.#requests.observe({ route, status: `${Math.floor(status / 100)}xx` }, ms / 1000)
  }

  readonly onEvent = (event: SessionEvent): void => {
    if (event.type === 'ended') this.#ended.inc({ reason: event.reason })
    else {
      const counter =
        event.type === 'signed_in' || event.type === 'sign_in_failed'
          ? this.#signIns
          : this.#refreshes
      counter.inc({ outcome: 'error' in event ? event.error : 'ok' })
    }
  }

  incident(name: Incident): void {
    this.#incidents[name].inc()
  }

  shareReached(share: ShareName): void {
    this.#refusals.inc({ share })
  }

  #counter(name: string, help: string, ...labelNames: string[]): Counter {
    return new Counter({ name: `bff_${name}_total`, help, labelNames, registers: [this.registry] })
  }
}
