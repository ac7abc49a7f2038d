/**
 * The mock issuer's endpoints are plain functions of a request and of the `State` that this file defines. `standard.ts`
 * and `eurofurence.ts` each map paths to them, `faults.ts` lets a test put a failure in front of one, and `server.ts`
 * serves them on loopback.
 */

import type { MockSettings, MockUser } from './options.js';
import type { Signer } from './signer.js';

export const ENDPOINT_NAMES = [
  'discovery',
  'jwks',
  'authorize',
  'token',
  'userinfo',
  'api',
  'introspect',
  'revoke',
  'logout',
  'register',
] as const;

export type MockEndpoint = (typeof ENDPOINT_NAMES)[number];

/**
 * Requests to each endpoint, and of those that the token endpoint acted on: codes, refresh tokens and client
 * credentials presented. `reuse` counts codes and refresh tokens that were presented a second time.
 */
export type MockCalls = Record<MockEndpoint | 'code' | 'refresh' | 'clientCredentials' | 'reuse', number>;

/** A user's session at the provider. */
export interface Login {
  sid: string;
  sub: string;
  authTime: number;
  acr: string | undefined;
  /** The clients that it has given a code. */
  clientIds: Set<string>;
}

export interface MockClient {
  id: string;
  secret: string | undefined;
  /** The one method that is accepted. Without it, the secret may come by post or basic. */
  auth: MockSettings['clientAuth'];
  /** Without them, any. */
  redirectUris: string[] | undefined;
  /** Without them, any. */
  grantTypes?: string[];
  backchannelLogoutUri: string | URL | undefined;
}

export interface Grant {
  clientId: string;
  sub: string;
  scopes: string[];
  audience: string[];
  /** The `resource`s of the authorization request (RFC 8707). */
  resources: string[];
  /** Absent for client credentials. */
  signIn?: Login & { nonce: string | undefined; user: MockUser };
  revoked: boolean;
}

export interface IssuedToken {
  use: 'access_token' | 'refresh_token';
  grant: Grant;
  audience: string[];
  issuedAt: number;
  expiresAt: number;
  /** A refresh has replaced it. */
  rotated: boolean;
}

export interface Code {
  grant: Grant;
  redirectUri: string;
  challenge: string;
  expiresAt: number;
  used: boolean;
}

export type Handler = (state: State, request: Request) => Response | Promise<Response>;

/** Handlers by path, each with the endpoint that it counts as. A path that ends in a slash covers all below it. */
export type Routes = Record<string, [MockEndpoint, Handler]>;

/** What differs between the providers that the mock imitates. */
export interface Profile {
  routes: Routes;
  apiPath: string;
  metadata(issuer: string): Record<string, unknown>;
  /** Whether the callback carries `iss`. */
  sendsIss: boolean;
  /** Whether a token request may choose its token's audience: by `resource`, or at a refresh by `audience`. */
  choosesAudience: boolean;
  /** The values of `prompt` that are accepted. */
  prompts: readonly string[];
  isScope(scope: string): boolean;
  idTokenClaims(user: MockUser, grant: Grant): object;
  logoutToken(login: Login): { claims: object; header: object };
}

export interface State {
  issuer: string;
  settings: MockSettings;
  profile: Profile;
  signer: Signer;
  calls: MockCalls;
  clients: Map<string, MockClient>;
  users: Map<string, MockUser>;
  suspended: Set<string>;
  /** By the provider's session cookie. */
  logins: Map<string, Login>;
  codes: Map<string, Code>;
  tokens: Map<string, IssuedToken>;
}

export function noCalls(): MockCalls {
  const names = [...ENDPOINT_NAMES, 'code', 'refresh', 'clientCredentials', 'reuse'];
  return Object.fromEntries(names.map((name) => [name, 0])) as MockCalls;
}

export function epoch(ms = Date.now()): number {
  return Math.floor(ms / 1000);
}

export function activeToken({ tokens }: State, text: string | null | undefined): IssuedToken | undefined {
  const token = tokens.get(text ?? '');
  return token && !token.rotated && !token.grant.revoked && token.expiresAt > Date.now() ? token : undefined;
}

export function bearerOf(request: Request): string | undefined {
  return /^Bearer (.+)$/i.exec(request.headers.get('authorization') ?? '')?.[1];
}

export function oauthError(status: number, error: string, error_description: string): Response {
  return Response.json({ error, error_description }, { status });
}
