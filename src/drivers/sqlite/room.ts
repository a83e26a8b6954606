import { statSync } from 'node:fs'
import type { Folder } from '../../config/folder.js'
import type { Connection } from './connection.js'

/** The unused space that the database and its log each keep. */
const ROOM_BYTES = 2 ** 20

const UNUSED_BYTES =
  'SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size'
// The filler is born expired, so that a sweep deletes it if this process dies first. `hex` doubles
// its length, so that the room lasts for a while.
const ADD_FILLER = `INSERT OR REPLACE INTO records (key, expires, value)
  VALUES ('lease:filler', 0, hex(randomblob(${ROOM_BYTES})))`
const DELETE_FILLER = "DELETE FROM records WHERE key = 'lease:filler'"

/**
 * Any program can take the disk's free space, but not the space inside our files. Writing a large
 * record and deleting it leaves unused pages in the database and a long log. SQLite writes over
 * both, so sign-outs and refreshes go on when no file can grow.
 */
export function keepRoom(folder: Folder, connection: Connection): void {
  try {
    const unused = connection.value<number>(UNUSED_BYTES) ?? 0
    if (unused >= ROOM_BYTES && statSync(`${folder.database}-wal`).size >= ROOM_BYTES) return
    // A filler that fits in the log but not in the database would block every checkpoint.
    if (folder.freeBytes() < 8 * ROOM_BYTES) return
    connection.transaction(() => connection.run(ADD_FILLER))
    connection.transaction(() => connection.run(DELETE_FILLER))
    connection.checkpoint()
  } catch {
    // This is tried again after the next commit.
  }
}
