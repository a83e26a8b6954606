import { startFirefox } from './firefox.js'
import { testBrowser } from './suite.js'

testBrowser(startFirefox)
