import type { Step } from '../src/store/migrate.js'
import * as initial from './001-initial.js'

/** Step n brings format n - 1 to format n. Append only: a released step is never edited. */
export const steps: Step[] = [initial]
