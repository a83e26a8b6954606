import { writeFileSync } from 'node:fs'
import { scratch } from '../support/util.js'
import { ENTER } from './page.js'

export const PNG = Buffer.from(
  'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8BQDwAEhQGAhKmMIQAAAABJRU5ErkJggg==',
  'base64',
)
export const PNG_PATH = `${scratch()}/dot.png`
writeFileSync(PNG_PATH, PNG)

/** From our sign-in page, through the PDS's two. */
export async function signIn(page, account) {
  await page.type('input[name=identifier]', account.handle + ENTER)
  await page.type('input[name=password]', account.password + ENTER)
  await page.click('button', 'Authorize')
}

/** The active account's latest post and its image, as the PDS has them. */
export async function latestPost(page) {
  const { pds, did } = await page.evaluate(async () => (await fetch('/session')).json())
  const read = (query) => fetch(`${pds}/xrpc/com.atproto.${query}`)
  const list = await read(`repo.listRecords?repo=${did}&collection=app.bsky.feed.post`)
  const { text, embed } = (await list.json()).records[0].value
  const blob = await read(`sync.getBlob?did=${did}&cid=${embed.images[0].image.ref.$link}`)
  return { text, image: Buffer.from(await blob.arrayBuffer()) }
}

/** Opens a WebSocket from the page, keeps it as `window.socket`, and gives the echo of "hello". */
export function openSocket(page, url) {
  return page.evaluate(
    (url) =>
      new Promise((resolve) => {
        const socket = new WebSocket(`${url.replace('http', 'ws')}/app/socket`)
        socket.onopen = () => socket.send('hello')
        socket.onmessage = ({ data }) => resolve(data)
        socket.onclose = ({ code }) => resolve(`closed with ${code}`)
        window.socket = socket
      }),
    url,
  )
}
