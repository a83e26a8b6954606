import { LRUCache as RealCache } from 'lru-cache'

/**
 * A cache takes its full size at each start, and a world has too few sessions to fill a large one.
 */
export class LRUCache extends RealCache {
  constructor(options) {
    super(options.max > 2000 ? { ...options, max: 200 } : options)
  }
}
