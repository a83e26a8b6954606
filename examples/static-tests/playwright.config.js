const { TEST_PORT = '3100' } = process.env
const baseURL = `http://127.0.0.1:${TEST_PORT}`

export default {
  testMatch: '*.spec.js',
  outputDir: 'node_modules/.cache/playwright',
  // A busy machine needs more than the defaults.
  timeout: 90_000,
  expect: { timeout: 30_000 },
  // CHROMIUM can name a browser that is already installed, such as /usr/bin/chromium.
  use: { baseURL, launchOptions: { executablePath: process.env.CHROMIUM } },
  webServer: {
    command: 'atproto-bff offline --fresh',
    env: { PORT: TEST_PORT, STATIC_DIR: '../static' },
    url: `${baseURL}/readyz`,
  },
}
