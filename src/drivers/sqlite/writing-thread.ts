// The worker thread that waits for the disk: it makes every commit and checkpoint.
import { parentPort, workerData } from 'node:worker_threads'
import { Folder } from '../../config/folder.js'
import { apply, type Change } from './changes.js'
import { Connection, isBusy, sqliteCodeOf } from './connection.js'
import { keepRoom } from './room.js'

export interface ThreadData {
  path: string
  /** Shared memory, in which the thread writes 1 once it has closed its connection. */
  closed: Int32Array
}

export type Request = { changes: Change[]; now: number } | 'close'

/** The thread answers with one of these for each change. `code` says why it was not made. */
export type Outcome = { result: number } | { code: string }

/** Long enough for a checkpoint to outwait a reader. The `Writer` tries a locked write again. */
const LOCK_TIMEOUT = 50

const { path, closed } = workerData as ThreadData
const folder = new Folder(path)
const connection = new Connection(folder.database, LOCK_TIMEOUT)

function commit(changes: Change[], now: number): Outcome[] {
  return connection.transaction(() =>
    changes.map((change) => ({ result: apply(connection, change, now) })),
  )
}

function commitTogether(changes: Change[], now: number): Outcome[] {
  try {
    return commit(changes, now)
  } catch (error) {
    if (isBusy(error)) return changes.map(() => ({ code: sqliteCodeOf(error) }))
    return changes.flatMap((change) => commitAlone(change, now))
  }
}

/** On a full disk, one change still fits in the space that the log already has. */
function commitAlone(change: Change, now: number): Outcome[] {
  try {
    connection.checkpoint()
    return commit([change], now)
  } catch (error) {
    return [{ code: sqliteCodeOf(error) }]
  }
}

parentPort?.on('message', (request: Request) => {
  if (request === 'close') {
    connection.close()
    Atomics.store(closed, 0, 1)
    Atomics.notify(closed, 0)
    parentPort?.close()
    return
  }
  const outcomes = commitTogether(request.changes, request.now)
  parentPort?.postMessage(outcomes)
  if (outcomes.some((outcome) => 'result' in outcome)) keepRoom(folder, connection)
})
