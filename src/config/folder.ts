import {
  accessSync,
  closeSync,
  constants,
  existsSync,
  fsyncSync,
  linkSync,
  mkdirSync,
  openSync,
  realpathSync,
  renameSync,
  rmSync,
  statfsSync,
  writeFileSync,
} from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { messageOf } from '../lib/errors.js'
import { randomId } from '../lib/ids.js'

/**
 * With less free space than this, new records are refused, so that refreshes and sign-outs still
 * find room.
 */
export const RESERVE_BYTES = 16 * 2 ** 20

const OUR_NAMES = /^(keys\.env|store\.(db|lock)|moving|moved)/

/** The folder cannot be used as it is. The message says how to mend it. */
export class FolderFault extends Error {}

/**
 * The files under DATA_DIR. docs/internals/architecture.md describes each. Making one of these
 * touches nothing on disk.
 */
export class Folder {
  readonly keysFile: string
  readonly database: string
  readonly lockFile: string

  constructor(
    readonly path: string,
    /** Whether development mode chose it, and not the operator. */
    readonly isDefault = false,
  ) {
    this.keysFile = join(path, 'keys.env')
    this.database = join(path, 'store.db')
    this.lockFile = join(path, 'store.lock')
  }

  /** Makes the folder if it is missing, and checks that this user can write to it. */
  create(): void {
    try {
      const isNew = mkdirSync(this.path, { recursive: true, mode: 0o700 }) !== undefined
      accessSync(this.path, constants.R_OK | constants.W_OK | constants.X_OK)
      if (isNew) sync(dirname(this.path))
    } catch (error) {
      throw this.unwritable(error)
    }
    // A folder that the operator made may hold other things, which are not ours to hide from git.
    if (this.isDefault) {
      this.createOnce(join(this.path, '.gitignore'), (draft) => writeFileSync(draft, '*\n'))
    }
  }

  /** Makes a file with `createWhole`, unless it exists. */
  createOnce(file: string, fill: (draft: string) => void = () => {}): void {
    if (existsSync(file)) return
    try {
      createWhole(file, fill)
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw this.unwritable(error)
    }
  }

  /**
   * How far `move-store` has come. The state is a file of that name, so that it can be seen without
   * SQLite.
   */
  get moveState(): 'moving' | 'moved' | undefined {
    return (['moving', 'moved'] as const).find((name) => existsSync(join(this.path, name)))
  }

  beginMove(): void {
    this.createOnce(join(this.path, 'moving'))
  }

  finishMove(): void {
    renameSync(join(this.path, 'moving'), join(this.path, 'moved'))
    sync(this.path)
  }

  /**
   * Throws if a move forbids serving: from anywhere while it is unfinished, and from the folder
   * ever after.
   */
  checkMove({ hasRedis }: { hasRedis: boolean }): void {
    const { moveState, path } = this
    if (moveState === 'moving') {
      throw new Error(
        `The move from ${path} to Redis is not finished; run \`atproto-bff move-store\` to finish it`,
      )
    }
    if (moveState === 'moved' && !hasRedis) {
      throw new Error(
        `The sessions in ${path} have moved to Redis, and the tokens left here are spent; set REDIS_URL`,
      )
    }
  }

  get unusedWarning(): string {
    return `REDIS_URL is set, so the sessions in ${this.path} are not used; \`atproto-bff move-store\` moves them`
  }

  /** Whether `file` is one of ours, by whatever links or spelling it is reached. */
  owns(file: string): boolean {
    return existsSync(file) && this.reserves(realpathSync.native(file))
  }

  /** Whether a file of that name would be taken for one of ours. */
  reserves(file: string): boolean {
    const parent = dirname(file)
    if (!OUR_NAMES.test(basename(file)) || !existsSync(parent) || !existsSync(this.path))
      return false
    return realpathSync.native(parent) === realpathSync.native(this.path)
  }

  /** Infinite where the file system does not say. */
  freeBytes(): number {
    try {
      const { blocks, bavail, bsize } = statfsSync(this.path)
      return blocks > 0 ? bavail * bsize : Number.POSITIVE_INFINITY
    } catch {
      return Number.POSITIVE_INFINITY
    }
  }

  unwritable(cause: unknown): FolderFault {
    const { code = '' } = cause as NodeJS.ErrnoException
    return new FolderFault(
      `DATA_DIR: cannot write to ${this.path} (${messageOf(cause)}). ${this.#mendFor(code)}`,
    )
  }

  damaged(cause: string): FolderFault {
    return new FolderFault(
      `DATA_DIR: ${this.database} is damaged (${cause}), and has been left as it is. Move store.db, store.db-wal and ` +
        'store.db-shm out of the folder. Then put a backup in their place, or start without one, which signs everyone out',
    )
  }

  #mendFor(code: string): string {
    if (/^(ENOSPC|EDQUOT|EFBIG|SQLITE_FULL|SQLITE_IOERR)/.test(code)) {
      return 'Free some space on its disk, or check the disk'
    }
    if (code === 'EROFS') return 'Mount a volume there that is not read-only'
    if (code === 'EEXIST' || code === 'ENOTDIR') return 'Name a folder, not a file'
    const owner = chownHint(this.path)
    return `Make the folder if it is missing, and give it and its files to this user${owner}`
  }
}

/** Ends a sentence about giving `path` to this user. It is empty where there are no user ids. */
export function chownHint(path: string): string {
  if (!process.getuid) return ''
  return `, as root: chown -R ${process.getuid()}:${process.getgid?.()} ${path}`
}

/**
 * Makes a file that only its owner can read, or throws EEXIST. It appears whole or not at all, and
 * of several processes one wins: `fill` writes a draft, and a hard link, which never replaces a
 * file, gives that its name.
 */
export function createWhole(file: string, fill: (draft: string) => void): void {
  const draft = `${file}.${randomId(6)}.draft`
  try {
    writeFileSync(draft, '', { flag: 'wx', mode: 0o600 })
    fill(draft)
    sync(draft)
    linkSync(draft, file)
    sync(dirname(file))
  } finally {
    if (existsSync(draft)) rmSync(draft)
  }
}

/** Waits until a file, or a folder's list of names, is on disk. */
function sync(path: string): void {
  // Windows cannot open a folder, and flushes a file only if it is open for writing.
  const isWindows = process.platform === 'win32'
  if (isWindows && !path.endsWith('.draft')) return
  const descriptor = openSync(path, isWindows ? 'r+' : 'r')
  try {
    fsyncSync(descriptor)
  } finally {
    closeSync(descriptor)
  }
}
