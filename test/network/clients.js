// Stock clients, which are installed here and not in the product.

export { Client as AtcuteClient } from '@atcute/client'
export { Agent } from '@atproto/api'
export { Client as LexClient } from '@atproto/lex'
