import { testBrowser } from './suite.js'
import { startWebKit } from './webkit.js'

testBrowser(startWebKit)
