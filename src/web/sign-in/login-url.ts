import type * as z from 'zod';
import type { BrowserSealer } from '../../session/layer.js';
import * as option from '../../support/options.js';
import { authenticationChecks } from '../../verify/checks.js';
import { json } from '../http/responses.js';
import type { Site } from '../http/site.js';

const shape = option.group(authenticationChecks);

/** What a route demands of a sign-in. */
export type Demands = z.output<typeof shape>;

export function readDemands(requirements: unknown = {}): Demands {
  return option.readOptions('requireUser', shape, requirements);
}

/** The demands are sealed, so that a visitor cannot put weaker ones in place of the app's `authorizationParams`. */
export function loginUrl(site: Site, sealer: BrowserSealer, target: string, demands: Demands): string {
  const returnTo = site.returnPath(site.publicPath(target));
  if (demands.maxAge === undefined && !demands.acr) return site.url('login', { returnTo });
  return site.url('login', { returnTo, demands: sealer.seal('url', 'demands', demands) });
}

export function demandsIn(sealer: BrowserSealer, query: URLSearchParams): Demands {
  return shape.safeParse(sealer.open('url', 'demands', query.get('demands'))).data ?? {};
}

export function loginRequired(loginUrl: string): Response {
  return json(401, { error: 'login_required', message: 'Sign in to continue.', loginUrl });
}
