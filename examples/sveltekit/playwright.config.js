const { TEST_PORT = '3100', TEST_APP_PORT = '3101' } = process.env
const baseURL = `http://127.0.0.1:${TEST_PORT}`
const appUrl = `http://127.0.0.1:${TEST_APP_PORT}`

export default {
  testMatch: '*.spec.js',
  outputDir: 'node_modules/.cache/playwright',
  // The development server compiles each part when it is first asked for.
  timeout: 90_000,
  expect: { timeout: 30_000 },
  // CHROMIUM can name a browser that is already installed, such as /usr/bin/chromium.
  use: { baseURL, launchOptions: { executablePath: process.env.CHROMIUM } },
  webServer: [
    {
      command: 'atproto-bff offline --fresh',
      env: { PORT: TEST_PORT, FORWARD_TO: appUrl },
      url: `${baseURL}/readyz`,
    },
    { command: `npm run dev -- --port ${TEST_APP_PORT}`, env: { BFF_URL: baseURL }, url: appUrl },
  ],
}
