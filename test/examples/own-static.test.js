import t from 'tap'
import { runOwnTests } from './own-tests.js'

await runOwnTests(t, 'static-tests')
