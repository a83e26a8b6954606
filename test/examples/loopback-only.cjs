// Loaded into every Node process of an example. It refuses any connection off loopback, and notes
// it for the test.
const { appendFileSync } = require('node:fs')
const { Socket } = require('node:net')

const { connect } = Socket.prototype
Socket.prototype.connect = function (...args) {
  // net.connect() passes its arguments on as one array.
  const [first, second] = args.flat()
  const host =
    typeof first === 'object' ? first.host : typeof second === 'string' ? second : undefined
  if (!host || ['127.0.0.1', '::1', 'localhost'].includes(host)) return connect.apply(this, args)
  appendFileSync(process.env.REFUSED_HOSTS_FILE, `${host}\n`)
  throw new Error(`${host} is not on loopback`)
}
