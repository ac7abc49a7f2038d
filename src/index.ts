/**
 * The main entry point. `createAuth` (web/) adds sign-in and sessions to an app, and `createClient` (client/) is the
 * protocol alone. Adapters, stores, the browser client and the mock issuer each have a subpath of their own.
 * docs/internals/architecture.md shows how the folders fit together.
 */

export { type Client, createClient } from './client/client.js';
export type { ClientOptions } from './client/options.js';
export type { Metadata } from './discovery/metadata.js';
export { type ErrorCode, LanyardError } from './errors.js';
export type { LanyardEvent } from './events.js';
export type { TokenRequirements } from './incoming/access-token.js';
export type { ApiClient } from './outgoing/api.js';
export type { ApiOptions } from './outgoing/api-table.js';
export type { Introspection, TokenInfo } from './provider/introspection.js';
export type { BrowserSession } from './session/for-browser.js';
export type { Health } from './session/health.js';
export type { Session } from './session/session.js';
export { memoryStore } from './stores/memory.js';
export type { Store } from './stores/store.js';
export { AccessToken, IdToken, RefreshToken } from './tokens/tokens.js';
export type { IdTokenClaims, UserClaims } from './verify/claims.js';
export type { LogoutTokenClaims } from './verify/logout-token.js';
export { type Auth, createAuth, type Register } from './web/auth.js';
export type { UserRequirements } from './web/guards/requirements.js';
export type { AuthOptions, MultiAuthOptions, ProviderOptions } from './web/options.js';
export type { LoginOptions } from './web/sign-in/login-url.js';
