import * as kit from '../../dist/src/testing/profile.js'

export const { drawAvatar } = kit

/** Gives an account of the test network a display name, and an avatar in a colour. */
export function createProfile(network, account, displayName, colour) {
  return kit.createProfile(network.pds.url, account, displayName, colour)
}
