// What a visitor does in either example. The two have the same page.
import { consent } from '../support/chromium.js'

export async function signIn(page, origin, account) {
  await page.getByRole('link', { name: 'Sign in' }).click()
  await page.getByLabel('Your handle').fill(account.handle)
  await page.keyboard.press('Enter')
  await consent(page, account)
  await page.waitForURL(`${origin}/`)
}

/** Gives the text of the notice that answers the post, which has the role "status" or "alert". */
export async function post(page, text, role = 'status') {
  await page.getByLabel('New public post').fill(text)
  await page.getByRole('button', { name: 'Post' }).click()
  return page.locator(`section [role=${role}]`).textContent()
}

export async function signOut(page) {
  await page.getByRole('button', { name: 'Sign out' }).click()
  await page.getByRole('link', { name: 'Sign in' }).waitFor()
}

/**
 * Waits until the framework's scripts have taken the page over. Each framework then adds an
 * announcer for screen readers.
 */
export function hydrated(page) {
  return page.locator('next-route-announcer, #svelte-announcer').waitFor({ state: 'attached' })
}

export function avatarWidth(page) {
  return page
    .getByAltText('Your avatar')
    .evaluate((image) => image.decode().then(() => image.naturalWidth))
}

/** The page's next `fetch` is carried out, and then fails as if the network had been cut. */
export function loseNextReply(page) {
  return page.evaluate(() => {
    const real = window.fetch
    window.fetch = async (...request) => {
      window.fetch = real
      await (await real(...request)).arrayBuffer()
      throw new TypeError('Failed to fetch')
    }
  })
}
