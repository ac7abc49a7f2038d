import type * as z from 'zod';
import * as option from '../options.js';
import { LiveSession, type Session } from '../session/session.js';
import { authenticationChecks } from '../verify/checks.js';
import type { App } from './app.js';
import { json, redirect } from './responses.js';

/** What a route demands of the sign-in itself. A session that falls short is sent to sign in again. */
export interface UserRequirements {
  /** The user authenticated at most this many seconds ago. */
  maxAge?: number;
  /** The authentication was of this class, or of one of these. */
  acr?: string | readonly string[];
}

/** What a guard reads of a request. */
export interface Visit {
  method: string;
  /** The path and query. */
  target: string;
  header(name: string): string | null | undefined;
}

export function visitOf({ method, url, headers }: Request): Visit {
  return {
    method,
    target: url.slice(url.indexOf('/', 'https://'.length)),
    header: (name) => headers.get(name),
  };
}

/** A sign-in that has just met `maxAge` passes for this long, or `maxAge: 0` would send the user round for ever. */
const JUST_SIGNED_IN_MS = 5_000;

const shape = option.group(authenticationChecks);

export type Demands = z.output<typeof shape>;

export function readDemands(requirements: unknown = {}): Demands {
  return option.readOptions('requireUser', shape, requirements);
}

export function meets(session: Session, { maxAge, acr }: Demands): boolean {
  const record = LiveSession.recordOf(session);
  if (!record) return false;
  const { signIn, createdAt } = record;
  if (acr && !acr.some((wanted) => wanted === signIn.acr)) return false;
  if (maxAge === undefined) return true;
  if (signIn.maxAge !== undefined && signIn.maxAge <= maxAge && Date.now() - createdAt < JUST_SIGNED_IN_MS)
    return true;
  // Each of the two spans is read from one clock, so a skew between the provider's and ours does not count.
  const ageAtSignIn = Math.max(0, signIn.iat - (signIn.auth_time ?? 0));
  return ageAtSignIn + (Date.now() - createdAt) / 1000 <= maxAge;
}

/** The demands are sealed, so that a visitor cannot put weaker ones in place of the app's `authorizationParams`. */
export function loginUrl({ site, parts: { vault } }: App, target: string, demands: Demands): string {
  const returnTo = site.returnPath(site.publicPath(target));
  if (demands.maxAge === undefined && !demands.acr) return site.url('login', { returnTo });
  return site.url('login', {
    returnTo,
    demands: vault.sealer.seal(vault.keys.of('url', 'demands'), demands),
  });
}

export function demandsIn({ parts: { vault } }: App, query: URLSearchParams): Demands {
  const opened = vault.sealer.open(vault.keys.of('url', 'demands'), query.get('demands') ?? '');
  return shape.safeParse(opened?.value).data ?? {};
}

/** The router of Next.js fetches a link's target before it navigates there, also on a click. */
export function isPrefetch(header: Visit['header']): boolean {
  const purposes = ['sec-purpose', 'purpose', 'x-purpose', 'x-moz'].map(header).join();
  return (
    /prefetch|prerender|preview/i.test(purposes) || Boolean(header('next-router-prefetch') ?? header('rsc'))
  );
}

function isNavigation({ method, header }: Visit): boolean {
  if (
    (method !== 'GET' && method !== 'HEAD') ||
    isPrefetch(header) ||
    header('x-requested-with') === 'XMLHttpRequest'
  ) {
    return false;
  }
  if (header('sec-fetch-mode') === 'navigate') return true;
  // Browsers send fetch metadata only to secure origins.
  return (
    (header('sec-fetch-dest') ?? 'document') === 'document' && (header('accept') ?? '').includes('text/html')
  );
}

export function loginRequired(loginUrl: string): Response {
  return json(401, { error: 'login_required', message: 'Sign in to continue.', loginUrl });
}

/** The answer to a visitor who must sign in: a page navigation is sent there, and anything else gets 401. */
export function turnAway(app: App, visit: Visit, demands: Demands): Response {
  const url = loginUrl(app, visit.target, demands);
  return isNavigation(visit) ? redirect(visit.method, url) : loginRequired(url);
}
