import { spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { delimiter, resolve } from 'node:path'

/**
 * The programs that tests and benchmarks run: their packages, other names that they go by, and
 * arguments with which a copy must succeed to be of use.
 */
export const PROGRAMS = {
  'redis-server': { apt: 'redis-server', brew: 'redis' },
  chromium: {
    apt: 'chromium',
    brew: 'google-chrome',
    also: [
      'google-chrome',
      'chromium-browser',
      '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome',
    ],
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
  // Not the package apache2, which would start a server. Homebrew does not have the module.
  'mod_auth_openidc.so': {
    apt: 'apache2-bin libapache2-mod-auth-openidc',
    also: ['/usr/lib/apache2/modules/mod_auth_openidc.so'],
  },
  git: { apt: 'git', brew: 'git' },
  python3: {
    apt: 'python3 python3-jwt python3-cryptography',
    brew: 'python',
    pip: 'pyjwt cryptography',
    also: ['/usr/bin/python3'],
    check: ['-c', 'import jwt, cryptography'],
  },
  // Linux only.
  firefox: { apt: 'firefox-esr', also: ['firefox-esr'] },
  WebKitWebDriver: { apt: 'webkit2gtk-driver glib-networking dbus-x11' },
  'xvfb-run': { apt: 'xvfb xauth' },
  buildah: { apt: 'buildah' },
  busybox: { apt: 'busybox-static' },
}

export function findProgram(name) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin']
  const { also = [], check } = PROGRAMS[name]
  const paths = [name, ...also].flatMap((one) => folders.map((folder) => resolve(folder, one)))
  return paths.find((path) => existsSync(path) && (!check || spawnSync(path, check).status === 0))
}
