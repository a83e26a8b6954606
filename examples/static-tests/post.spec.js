import { expect, test } from '@playwright/test'
import { signIn } from 'atproto-bff/testing'

test('a new post appears in the list', async ({ page, context, baseURL }) => {
  await context.addCookies((await signIn(baseURL)).cookies)
  await page.goto('/')
  await page.getByLabel('New post').fill('Hello')
  await page.getByRole('button', { name: 'Post', exact: true }).click()
  await expect(page.locator('#posts')).toContainText('Hello')
})
