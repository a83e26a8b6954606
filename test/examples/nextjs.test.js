import assert from 'node:assert'
import { readFileSync, writeFileSync } from 'node:fs'
import t from 'tap'
import { testExample } from './suite.js'

await testExample(t, 'nextjs', 'app/page.js', {
  name: 'without Cache Components',
  apply(folder) {
    const path = `${folder}/next.config.js`
    const config = readFileSync(path, 'utf8')
    assert.match(config, /cacheComponents: true/)
    writeFileSync(path, config.replace(/(cacheComponents|partialPrefetching): true,/g, ''))
  },
})
