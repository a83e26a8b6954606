import { type FileHandle, open, unlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { BffError } from '../lib/errors.js'
import { randomId } from '../lib/ids.js'

const READ_BYTES = 64 * 1024

/** A body on disk, so that it can be sent again after a challenge. */
export class Spool {
  length = 0

  private constructor(private readonly file: FileHandle) {}

  static async create(): Promise<Spool> {
    const path = join(tmpdir(), `atproto-bff-${randomId(12)}`)
    const file = await open(path, 'wx+', 0o600).catch(diskFault)
    // Without a name the file cannot outlive its handle, however the call or the process ends.
    await unlink(path)
    return new Spool(file)
  }

  async append(bytes: Buffer): Promise<void> {
    this.length += bytes.length
    await this.file.appendFile(bytes).catch(diskFault)
  }

  async *read(onRead: (bytes: number) => void): AsyncIterable<Buffer> {
    for (let position = 0; position < this.length; ) {
      const { buffer, bytesRead } = await this.file.read(
        Buffer.allocUnsafe(READ_BYTES),
        0,
        READ_BYTES,
        position,
      )
      if (bytesRead === 0) throw new BffError('InternalError', 'A spooled upload was cut short')
      position += bytesRead
      onRead(bytesRead)
      yield buffer.subarray(0, bytesRead)
    }
  }

  async close(): Promise<void> {
    await this.file.close().catch(() => {})
  }
}

function diskFault(error: NodeJS.ErrnoException): never {
  throw new BffError(
    'Overloaded',
    `The upload cannot be spooled to the temporary folder: ${error.code}`,
  )
}
