import { expect, test } from '@playwright/test'
import { signIn } from 'atproto-bff/testing'

test('the worker publishes a post that is due', async ({ page, context, baseURL }) => {
  await context.addCookies((await signIn(baseURL, { background: true })).cookies)
  await page.goto('/posts')
  await page.getByLabel('New public post').fill('Hello')
  await page.getByLabel('Publish at').fill('2020-01-01T09:00')
  await page.getByRole('button', { name: 'Schedule' }).click()
  await expect(page.getByRole('article')).toContainText('Hello')
  await expect(async () => {
    await page.reload()
    expect(await page.getByRole('article').textContent()).toContain('Published')
  }).toPass()
})
