import { sha256 } from '../lib/ids.js'
import type { Store } from '../store/store.js'
import type { GrantRef } from './records.js'

// The account index is a set for each DID, which lists the sessions that may hold a grant for it.
// It is not sealed and can be out of date, so a reader must check each entry against the session
// record that it names.

export function addToIndex(store: Store, grant: GrantRef, ttl: number): Promise<void> {
  return store.addMember(keyOf(grant.did), memberOf(grant), ttl)
}

export function removeFromIndex(store: Store, grant: GrantRef): Promise<void> {
  return store.removeMember(keyOf(grant.did), memberOf(grant))
}

export async function readIndex(store: Store, did: string): Promise<GrantRef[]> {
  return (await store.members(keyOf(did))).map((member) => {
    const [session = '', id = ''] = member.split('.')
    return { id, session, did }
  })
}

// A second set lists the session records that still name the account after its grant has ended, so
// that an erasure finds them.

export function addNote(store: Store, did: string, recordId: string, ttl: number): Promise<void> {
  return store.addMember(notesKeyOf(did), recordId, ttl)
}

export function removeNote(store: Store, did: string, recordId: string): Promise<void> {
  return store.removeMember(notesKeyOf(did), recordId)
}

export function readNotes(store: Store, did: string): Promise<string[]> {
  return store.members(notesKeyOf(did))
}

function notesKeyOf(did: string): string {
  return `index:notes:${sha256(did)}`
}

function keyOf(did: string): string {
  return `account:${sha256(did)}`
}

function memberOf({ session, id }: GrantRef): string {
  return `${session}.${id}`
}
