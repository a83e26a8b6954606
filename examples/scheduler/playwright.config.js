const { TEST_PORT = '3100', TEST_APP_PORT = '3101', TEST_INTERNAL_PORT = '3102' } = process.env
const baseURL = `http://127.0.0.1:${TEST_PORT}`
const appUrl = `http://127.0.0.1:${TEST_APP_PORT}`
const key = crypto.randomUUID()

export default {
  testMatch: '*.spec.js',
  outputDir: 'node_modules/.cache/playwright',
  // A busy machine needs more than the defaults.
  timeout: 90_000,
  expect: { timeout: 30_000 },
  // CHROMIUM can name a browser that is already installed, such as /usr/bin/chromium.
  use: { baseURL, launchOptions: { executablePath: process.env.CHROMIUM } },
  webServer: [
    {
      command: 'atproto-bff offline --fresh',
      env: {
        ENV_FILE: 'bff.env',
        PORT: TEST_PORT,
        FORWARD_TO: appUrl,
        INTERNAL_PORT: TEST_INTERNAL_PORT,
        INTERNAL_KEYS: key,
      },
      url: `${baseURL}/readyz`,
    },
    {
      command: 'npm run dev',
      env: {
        PORT: TEST_APP_PORT,
        BFF_URL: baseURL,
        BFF_INTERNAL_URL: `http://127.0.0.1:${TEST_INTERNAL_PORT}`,
        BFF_INTERNAL_KEY: key,
        // Playwright empties its outputDir before each run.
        APP_DATA_DIR: 'node_modules/.cache/playwright/data',
      },
      url: appUrl,
    },
  ],
}
