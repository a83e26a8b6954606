// Stock clients, which are installed here and not in the product.
export { Agent } from '@atproto/api'
