// Libraries that sign people in by OpenID Connect, which are installed here and not in the product.

export { Auth } from '@auth/core'
export { betterAuth } from 'better-auth'
export { memoryAdapter } from 'better-auth/adapters/memory'
export { genericOAuth } from 'better-auth/plugins/generic-oauth'
export * as openid from 'openid-client'
