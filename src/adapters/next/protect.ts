/**
 * `protect({ except })`, the guard for a Next.js `proxy.ts`. It lets open paths and Lanyard's own routes through,
 * applies `requireUser`'s rules to all others, and tells the page its path and query in a header. It lets no request
 * through whose body Next.js has cut.
 */

import * as z from 'zod';
import * as option from '../../support/options.js';
import { isObject } from '../../support/schema.js';
import { isUnder, withoutLastSlash } from '../../transport/urls.js';
import type { AdapterCore } from '../../web/adapter-core.js';
import { readUserRequirements, type UserRequirements } from '../../web/guards/requirements.js';
import { loadsPage, type RequestInfo, requestInfoOf } from '../../web/http/request-info.js';
import { redirect } from '../../web/http/responses.js';
import { awaitWholeBody } from './body-limit.js';
import { routeFor } from './route.js';
import { keepRunningUntil, passOn } from './runtime.js';

export interface ProtectOptions extends UserRequirements {
  /** Paths that stay open, without the `basePath`. `/about` is that path alone, and `/blog/*` is `/blog` and all below it. */
  except?: string | readonly string[];
}

/** Tells `requireUser()` the path and query, which Next.js gives to no page. It is checked like any `returnTo`. */
export const TARGET_HEADER = 'x-lanyard-target';

/**
 * Always open, since open pages need their scripts and images too. The image optimizer fetches each image with a new
 * request, and that one is guarded.
 */
const ASSETS = ['/_next/static/*', '/_next/image'];

const pattern = z
  .string('must be a path such as "/about" or "/blog/*"')
  .regex(/^(\/[^/*:?#\\()[\]]+)*(\/\*?)?$/, 'must be a path such as "/about" or "/blog/*"');
const patterns = option.list(pattern).default([]);

function openPaths(given: string[]): (path: string) => boolean {
  const spelled = given.map((each) => withoutLastSlash(new URL(each, 'http://localhost').pathname));
  const prefixes = spelled.filter((each) => each.endsWith('/*')).map((each) => each.slice(0, -1));
  return (path) =>
    // Once decoded, such a path could lead out from under its prefix.
    !/(\.|%2e){2}(%2f|%5c)/i.test(path) &&
    (spelled.includes(withoutLastSlash(path)) || prefixes.some((prefix) => isUnder(path, prefix)));
}

/**
 * Sends a server action, or a form post, to sign in. Actions are guarded like any other request, because anyone can
 * send the `Next-Action` header, also to a route handler. An action needs Next's own redirect header: after an HTTP
 * redirect, the browser would post it to the login route.
 */
function actionRefusal({ header }: RequestInfo, loginUrl: () => string): Response | undefined {
  if (header('next-action') != null) {
    const headers = { 'x-action-redirect': `${loginUrl()};push`, 'cache-control': 'no-store' };
    return new Response(null, { status: 303, headers });
  }
  // A form that is sent before the page's scripts have loaded.
  return loadsPage(header) ? redirect('POST', loginUrl()) : undefined;
}

export function protect(
  getCore: () => AdapterCore,
  options: ProtectOptions = {},
): (request: Request & { nextUrl?: { pathname: string } }) => Promise<Response> {
  if (!isObject(options)) throw option.badOption('protect', 'must be an object, such as { except: ["/"] }');
  const { except, ...given } = options;
  const requirements = readUserRequirements(given, 'protect');
  const isOpen = openPaths(option.readOption('except', patterns, except));
  const isAsset = openPaths(ASSETS);

  return async (request) => {
    const info = requestInfoOf(request);
    const headers = new Headers(request.headers);
    headers.set(TARGET_HEADER, info.target);
    const letThrough = () =>
      awaitWholeBody(request).then(
        () => passOn(headers),
        (error: unknown) => getCore().answerError(error, info, undefined),
      );
    const { pathname } = request.nextUrl ?? new URL(request.url);
    if (isOpen(pathname) || (['GET', 'HEAD'].includes(info.method) && isAsset(pathname))) return letThrough();
    const core = getCore();
    const route = routeFor(core, info);
    // The paths of `spa.proxy` are guarded like any other, as the app may have routes of its own among them.
    if (route && !route.relay) return letThrough();
    await keepRunningUntil(core.settled);
    try {
      const session = await core.session(info.header);
      const refusal = core.refusal(info, session, requirements);
      if (refusal?.status === 401 && info.method === 'POST') {
        const loginUrl = () => core.signInUrl(info.header, info.target, session, requirements);
        return actionRefusal(info, loginUrl) ?? refusal;
      }
      if (refusal) return refusal;
    } catch (error) {
      return core.answerError(error, info, undefined);
    }
    const response = await letThrough();
    // Next.js lets shared caches keep a static page for a year, and they would give it to anyone.
    response.headers.set('cache-control', 'no-store');
    return response;
  };
}
