import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import t from 'tap'
import { ROOT } from '../support/util.js'
import { testExample } from './suite.js'

await testExample(t, 'sveltekit', 'src/routes/+page.svelte', {
  name: "with the manual's sign-in link on a prerendered page",
  apply(folder) {
    const [, links] = /```svelte\n(.*?)```/s.exec(readFileSync(`${ROOT}docs/frameworks.md`, 'utf8'))
    const route = `${folder}/src/routes/about`
    mkdirSync(route)
    writeFileSync(`${route}/+page.js`, 'export const prerender = true\n')
    writeFileSync(`${route}/+page.svelte`, links)
  },
})
