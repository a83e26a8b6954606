import { existsSync } from 'node:fs'
import { delimiter, resolve } from 'node:path'

/** The programs that tests and benchmarks run: their packages, and other names that they go by. */
export const PROGRAMS = {
  'redis-server': { apt: 'redis-server', brew: 'redis' },
  chromium: {
    apt: 'chromium',
    brew: 'google-chrome',
    also: ['google-chrome', 'chromium-browser', '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome'],
  },
  openssl: { apt: 'openssl', brew: 'openssl' },
  caddy: { apt: 'caddy', brew: 'caddy' },
  'docker-compose': {
    apt: 'docker-compose',
    brew: 'docker-compose',
    also: ['/usr/libexec/docker/cli-plugins/docker-compose'],
  },
  wrk: { apt: 'wrk', brew: 'wrk' },
  taskset: { apt: 'util-linux', brew: 'util-linux' },
  nginx: { apt: 'nginx-light', brew: 'nginx' },
  git: { apt: 'git', brew: 'git' },
}

export function findProgram(name) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin']
  const names = [name, ...(PROGRAMS[name].also ?? [])]
  return names.flatMap((one) => folders.map((folder) => resolve(folder, one))).find(existsSync)
}
