// What record.js and promises.test.js share: the stand-in servers of a recorded release, and the
// reading of its surface.
import { readFileSync } from 'node:fs'
import { devNull } from 'node:os'
import { Browser } from '../support/browser.js'
import { startFakeNetwork } from '../support/fake-network.js'
import { startProvider } from '../support/fake-provider.js'
import { run } from '../support/util.js'

/** Sealed records name their servers, so those servers must come back at the same addresses. */
const PORTS = { issuer: 11_301, pds: 11_302, github: 11_303 }

/** A recording grows older with every day. */
export const AGELESS = { SESSION_IDLE_DAYS: '36500', SESSION_MAX_DAYS: '36500' }

export async function startServers(t, state) {
  const network = await startFakeNetwork({ ports: PORTS, state: state?.network })
  const github = await startProvider(t, 'github', { port: PORTS.github })
  github.grants.push(...(state?.github ?? []))
  t.teardown(network.close)
  return { network, github }
}

/**
 * The names that a program may rely on, as the built checkout at `root` and its running instance
 * give them.
 */
export async function readSurface(root, bff) {
  const command = async (...args) =>
    (
      await run(process.execPath, [`${root}/dist/src/cli.js`, ...args], {
        env: { ENV_FILE: devNull },
      })
    ).output
  const found = (text, pattern) => [...new Set([...text.matchAll(pattern)].map(([, name]) => name))]
  const { paths } = (await new Browser(bff).get('/bff/openapi.json')).json
  const { text: metrics } = await new Browser({ port: bff.settings.INTERNAL_PORT }).get('/metrics')
  const { exports, bin } = JSON.parse(readFileSync(`${root}/package.json`))
  const help = await command('--help')
  const modules = Object.entries(exports).filter(([, file]) => file.endsWith('.js'))
  const { createClient } = await import(`${root}/${exports['./client']}`)
  return {
    routes: Object.entries(paths).flatMap(([path, methods]) =>
      Object.keys(methods).map((one) => `${one} ${path}`),
    ),
    loginParameters: paths['/login'].get.parameters.map(({ name }) => name),
    settings: found(await command('config'), /^(?:# )?([A-Z_]+)/gm),
    // The default data folder is in the working directory.
    defaults: found((await command('config')).replace(process.cwd(), '.'), /^([A-Z_]+=.*)/gm),
    programs: Object.keys(bin),
    commands: found(help, /^ {2}([a-z][a-z-]+)/gm),
    flags: found(help, /[ [](--?[a-z]+)/g),
    entries: Object.keys(exports),
    exports: await exportedNames(root, modules),
    clientMembers: Object.keys(createClient()),
    metrics: found(metrics, /^# TYPE (bff_\w+)/gm),
  }
}

/** Types count too, so the compiler is asked and not the running module. */
async function exportedNames(root, modules) {
  const { default: ts } = await import('typescript')
  const typesOf = (file) => `${root}/${file.replace(/\.js$/, '.d.ts')}`
  const files = modules.map(([, file]) => typesOf(file))
  const program = ts.createProgram(files, {
    module: ts.ModuleKind.NodeNext,
    noLib: true,
    types: [],
  })
  const checker = program.getTypeChecker()
  return modules.flatMap(([entry, file]) => {
    const module = checker.getSymbolAtLocation(program.getSourceFile(typesOf(file)))
    return checker.getExportsOfModule(module).map(({ name }) => `${entry} ${name}`)
  })
}
