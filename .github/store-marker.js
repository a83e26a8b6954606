// Writes a record to the store in DATA_DIR (`write`), or fails unless it is there (`read`). It
// stands for a session, which cannot be made without a PDS. Pipe it to `node --input-type=module -
// write` in the image's /app.
import assert from 'node:assert/strict'
import { Folder } from './dist/src/config/folder.js'
import { openFolder } from './dist/src/drivers/drivers.js'

const store = await openFolder(new Folder(process.env.DATA_DIR), { log: console })
if (process.argv[2] === 'write') await store.swap('marker', undefined, 'kept', 3_600_000)
assert.equal(await store.get('marker'), 'kept')
await store.close()
