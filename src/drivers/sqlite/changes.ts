import type { Connection } from './connection.js'

/** A write, as plain data that can be sent to the writing thread. */
export type Change =
  | { type: 'swap'; key: string; expected?: string; value?: string; ttl?: number }
  | { type: 'addMember'; key: string; member: string; ttl: number }
  | { type: 'removeMember'; key: string; member: string }
  | { type: 'sweep'; table: keyof typeof SWEEPS }

/** How many rows one statement reads or sweeps. */
export const PAGE = 500

const GET = 'SELECT value FROM records WHERE key = ?1 AND (expires IS NULL OR expires > ?2)'
const INSERT = 'INSERT OR REPLACE INTO records (key, value, expires) VALUES (?1, ?2, ?3)'
const UPDATE = 'UPDATE records SET value = ?2, expires = coalesce(?3, expires) WHERE key = ?1'
const DELETE = 'DELETE FROM records WHERE key = ?1'
const ADD_MEMBER = 'INSERT OR REPLACE INTO members (key, member, expires) VALUES (?1, ?2, ?3)'
const REMOVE_MEMBER = 'DELETE FROM members WHERE key = ?1 AND member = ?2'
const SWEEPS = {
  records: `DELETE FROM records WHERE rowid IN
    (SELECT rowid FROM records WHERE expires <= ?1 LIMIT ${PAGE})`,
  members: `DELETE FROM members WHERE (key, member) IN
    (SELECT key, member FROM members WHERE expires <= ?1 LIMIT ${PAGE})`,
}

/**
 * Makes a change inside a transaction. A swap gives 1 if the key held what was expected, and
 * otherwise 0. Any other change gives its number of rows.
 */
export function apply(connection: Connection, change: Change, now: number): number {
  switch (change.type) {
    case 'swap': {
      const { key, expected, value, ttl } = change
      if (connection.value(GET, key, now) !== expected) return 0
      const expires = ttl === undefined ? null : Math.ceil(now + ttl)
      if (value === undefined) connection.run(DELETE, key)
      else connection.run(expected === undefined ? INSERT : UPDATE, key, value, expires)
      return 1
    }
    case 'addMember':
      return connection.run(ADD_MEMBER, change.key, change.member, Math.ceil(now + change.ttl))
    case 'removeMember':
      return connection.run(REMOVE_MEMBER, change.key, change.member)
    case 'sweep':
      return connection.run(SWEEPS[change.table], now)
  }
}
