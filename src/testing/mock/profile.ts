import type { MockUser } from './options.js';
import type { Grant, Login, MockEndpoint, State } from './state.js';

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
  /** The values of `prompt` that are accepted. */
  prompts: readonly string[];
  isScope(scope: string): boolean;
  idTokenClaims(user: MockUser, grant: Grant): object;
  logoutToken(login: Login): { claims: object; header: object };
}
