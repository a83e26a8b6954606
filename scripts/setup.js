// Installs and builds what a command needs, if it is missing:
// `node scripts/setup.js [network] [services] [nodes] [bench] [examples] [browsers] [image]`.
// It runs before any dependency exists, so it uses only Node itself.
import { existsSync } from 'node:fs'
import { installExample, TESTED } from './examples.js'
import { fail, installPackages, run } from './install.js'
import { findProgram, PROGRAMS } from './programs.js'

const wanted = process.argv.slice(2)

async function installPrograms(names) {
  const missing = names.filter((name) => !findProgram(name))
  if (missing.length === 0) return
  const apt = `apt-get update && apt-get install -y --no-install-recommends ${missing.map((name) => PROGRAMS[name].apt).join(' ')}`
  if (
    process.platform === 'linux' &&
    process.getuid() === 0 &&
    (await run(`Installing ${missing.join(', ')}`, apt))
  )
    return
  const pip = missing.flatMap((name) => PROGRAMS[name].pip ?? []).join(' ')
  const command =
    process.platform === 'darwin'
      ? `brew install ${missing.map((name) => PROGRAMS[name].brew).join(' ')}${pip && ` && python3 -m venv .cache/venv && . .cache/venv/bin/activate && pip install ${pip}`}`
      : `sudo sh -c '${apt}'`
  fail(`Missing: ${missing.join(', ')}. This installs what is needed:\n\n  ${command}\n`)
}

if (wanted.includes('services'))
  await installPrograms([
    'redis-server',
    'chromium',
    'openssl',
    'caddy',
    'nginx',
    'docker-compose',
    'git',
    'python3',
    ...(existsSync('/etc/debian_version') ? ['mod_auth_openidc.so'] : []),
  ])
if (wanted.includes('browsers')) {
  if (process.platform !== 'linux') fail('The tests in Firefox and WebKit need Linux.')
  await installPrograms(['firefox', 'WebKitWebDriver', 'xvfb-run', 'openssl'])
}
if (wanted.includes('image')) {
  if (process.platform !== 'linux')
    fail('The image check needs Linux. Elsewhere, run `docker build .`')
  await installPrograms(['buildah', 'busybox'])
}
await installPackages('the dependencies', '.', '--ignore-scripts')
if (wanted.includes('network'))
  await installPackages("Bluesky's PDS, which can take a few minutes", 'test/network')
// Both packages name their command `node`, so neither is linked.
if (wanted.includes('nodes'))
  await installPackages('Node 20 and 26', 'test/nodes', '--no-bin-links')
if (wanted.includes('bench')) {
  await installPrograms(['redis-server', 'wrk', 'taskset', 'caddy'])
  await installPackages("the benchmark's peers", 'bench')
}
if (!(await run('Building', 'npm run --silent build'))) fail('The build failed')
if (wanted.includes('examples')) for (const name of TESTED) await installExample(name)
