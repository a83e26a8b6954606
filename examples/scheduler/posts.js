// The app's own database, which the web server and the worker share.
import { mkdirSync } from 'node:fs'
import { join } from 'node:path'
// From Node 22.13, 'node:sqlite' has the same class.
import { DatabaseSync } from '@photostructure/sqlite'

const SCHEMA = `
  PRAGMA busy_timeout = 5000;
  CREATE TABLE IF NOT EXISTS posts (
    did TEXT NOT NULL,
    rkey TEXT NOT NULL,
    text TEXT NOT NULL,
    alt TEXT NOT NULL,
    dueAt INTEGER NOT NULL,
    -- scheduled, sending, published, paused (the app has no access) or failed
    state TEXT NOT NULL DEFAULT 'scheduled',
    problem TEXT,
    tries INTEGER NOT NULL DEFAULT 0,
    nextTryAt INTEGER NOT NULL,
    imageType TEXT,
    image BLOB,
    PRIMARY KEY (did, rkey)
  );
  CREATE INDEX IF NOT EXISTS due ON posts (state, nextTryAt);`

/** Every post is named by its account and its record key, so nobody can reach another's. */
export function openPosts(folder = 'data') {
  mkdirSync(folder, { recursive: true, mode: 0o700 })
  const db = new DatabaseSync(join(folder, 'scheduler.sqlite'))
  db.exec(SCHEMA)
  const run = (sql, ...values) => db.prepare(sql).run(...values)
  const all = (sql, ...values) => db.prepare(sql).all(...values)

  return {
    add({ did, rkey, text, alt, dueAt, imageType, image }) {
      const sql = `INSERT INTO posts (did, rkey, text, alt, dueAt, nextTryAt, imageType, image)
        VALUES (?, ?, ?, ?, ?, ?, ?, ?)`
      run(sql, did, rkey, text, alt, dueAt, dueAt, imageType, image)
    },
    get(did, rkey) {
      return all('SELECT * FROM posts WHERE did = ? AND rkey = ?', did, rkey)[0]
    },
    list(did) {
      const sql = `SELECT did, rkey, text, alt, dueAt, state, problem, imageType FROM posts
        WHERE did = ? ORDER BY state = 'published', dueAt`
      return all(sql, did)
    },
    /** Gives false if it is too late for that. */
    cancel(did, rkey) {
      const sql = `DELETE FROM posts
        WHERE did = ? AND rkey = ? AND state NOT IN ('sending', 'published')`
      return run(sql, did, rkey).changes > 0
    },
    resume(did, rkey) {
      const sql = `UPDATE posts SET state = 'scheduled', problem = NULL, nextTryAt = 0
        WHERE did = ? AND rkey = ? AND state IN ('paused', 'failed')`
      run(sql, did, rkey)
    },
    /** Takes the next post that is due. One that is still `sending` was left by a killed worker. */
    takeDue(now) {
      const sql = `UPDATE posts SET state = 'sending', tries = tries + 1 WHERE rowid = (
        SELECT rowid FROM posts WHERE state IN ('scheduled', 'sending') AND nextTryAt <= ?
        ORDER BY nextTryAt LIMIT 1) RETURNING *`
      return all(sql, now)[0]
    },
    settle({ did, rkey }, { state, problem = null, nextTryAt = 0 }) {
      const sql =
        'UPDATE posts SET state = ?, problem = ?, nextTryAt = ? WHERE did = ? AND rkey = ?'
      run(sql, state, problem, nextTryAt, did, rkey)
    },
    close: () => db.close(),
  }
}
