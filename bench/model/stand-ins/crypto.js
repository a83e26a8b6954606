// Ids are counted, a text is its own hash, and no key is imported.
export * from 'node:crypto'

let ids = 0

export const randomBytes = () => ({ toString: () => `id${++ids}` })
export const hash = (_algorithm, text) => text
export const createPrivateKey = () => ({})
