import { expect, test } from '@playwright/test'
import { signIn } from 'atproto-bff/testing'

test('posts as the person who is signed in', async ({ page, context, baseURL }) => {
  const { did, handle, cookies } = await signIn(baseURL)
  await context.addCookies(cookies)
  await page.goto('/')
  await page.getByLabel(`New public post as @${handle}`).fill('Hello')
  await expect(page.getByText('5 of 300 characters')).toBeVisible()
  await page.getByRole('button', { name: 'Post' }).click()
  await expect(page.getByText(`Posted as at://${did}/`)).toBeVisible()
})
