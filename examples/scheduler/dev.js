// Runs the web server and the worker as two processes. When one ends, so does the other.
import { fork } from 'node:child_process'

const children = ['start-web.js', 'start-worker.js'].map((file) =>
  fork(new URL(file, import.meta.url), process.argv.slice(2)),
)

function stop() {
  for (const child of children) child.kill()
}

process.on('SIGINT', stop)
process.on('SIGTERM', stop)
for (const child of children) {
  child.on('exit', (code) => {
    if (code) process.exitCode = code
    stop()
  })
}
