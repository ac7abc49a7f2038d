/**
 * The guards, apart from any framework. For `requireUser`, `requirements.ts` decides whether a session is good enough,
 * and this file answers a request whose session is not. `private-page.ts` keeps guarded pages out of caches, and
 * `loop-guard.ts` stops endless sign-ins. `bearer.ts` is `requireToken`, and `resource-metadata.ts` the document that
 * its challenges name.
 */

import { debug } from '../../debug.js';
import { forOperator, hasCode, LanyardError } from '../../errors.js';
import type { Emit, WarnOnce } from '../../events.js';
import { challengeOf } from '../../provider/challenge.js';
import { guardFactsOf, type Session } from '../../session/session.js';
import { errorAnswer } from '../http/error-pages.js';
import type { Host } from '../http/hosts.js';
import { type Header, isNavigation, isPrefetch, type RequestInfo } from '../http/request-info.js';
import { escapeHtml, json, linkTo, page, redirect } from '../http/responses.js';
import type { Site } from '../http/site.js';
import type { ProviderDirectory } from '../providers/directory.js';
import { type LoginLinks, loginRequired } from '../sign-in/login-url.js';
import { sourceOf } from '../sign-in/switching.js';
import type { SignInLoopGuard } from './loop-guard.js';
import { judge, type Requirements } from './requirements.js';

export interface GuardParts extends Host {
  links: LoginLinks;
  directory: ProviderDirectory;
  emit: Emit;
  warnOnce: WarnOnce;
  loopGuard: SignInLoopGuard;
}

/** Where a visitor is to land after signing in: for a script or a form, that is the page that it is on. */
function pageOf(site: Site, info: RequestInfo): string {
  const { header, method, target } = info;
  const isLink = isPrefetch(header) || (method === 'GET' && header('hx-boosted') === 'true');
  if (isNavigation(info) || isLink) return site.publicPath(target);
  return header('hx-current-url') ?? header('referer') ?? site.home;
}

export function signInUrl(
  { site, links, directory }: GuardParts,
  header: Header,
  returnTo: string,
  session: Session | undefined,
  requirements: Requirements,
): string {
  const { provider = session?.provider } = requirements;
  // No sign-in could satisfy this guard, so the user would be redirected for ever.
  if (provider && (directory.only || directory.names?.includes(provider) === false)) {
    throw new LanyardError(
      'invalid_config',
      `requireUser() names the provider "${provider}", which "providers" does not have.`,
    );
  }
  return links.forGuard(returnTo, requirements, session, sourceOf(site, header) === 'elsewhere');
}

/** A page navigation is sent to sign in, and anything else gets 401. */
function askToSignIn(
  parts: GuardParts,
  info: RequestInfo,
  session: Session | undefined,
  requirements: Requirements,
): Response {
  const url = signInUrl(parts, info.header, pageOf(parts.site, info), session, requirements);
  return isNavigation(info) ? redirect(info.method, url) : loginRequired(info.header, url);
}

function forbid(
  { site, links, directory }: GuardParts,
  info: RequestInfo,
  session: Session | undefined,
): Response {
  const message = 'Your account does not have the role that this needs.';
  if (!isNavigation(info)) return json(403, { error: 'forbidden', message });
  const { settings } = directory.open().find(({ name }) => name === session?.provider) ?? {};
  const link = links.anotherAccount(
    pageOf(site, info),
    session?.provider,
    settings?.authorizationParams.prompt,
  );
  return page(403, 'You may not open this page', `<p>${message}</p>\n${linkTo(link)}`);
}

export function rolesUnconfirmed(): LanyardError {
  const message =
    'No check has confirmed this user\'s roles within "session.maxRoleAge". The provider is down or slow.';
  return new LanyardError('provider_unavailable', message, { retryAfter: 5 });
}

const NO_ROLES =
  'requireUser({ role }) can admit nobody, as createAuth has no option "roles". Set roles: true, or give a function.';

export function decide({ warnOnce }: GuardParts, session: Session | undefined, requirements: Requirements) {
  const { warnings, role, acr, maxAge, provider } = requirements;
  if (warnings?.length) warnOnce('unset_option', ...warnings);
  const decision = judge(session, requirements);
  if (decision === 'forbidden' && session && !guardFactsOf(session)?.canHaveRoles)
    warnOnce('no_effect', NO_ROLES);
  debug?.(
    `guard: ${decision}; it wants ${JSON.stringify({ role, acr, maxAge, provider })}, and the request has ` +
      (session
        ? JSON.stringify({ roles: session.roles, acr: session.user.acr, provider: session.provider })
        : 'no session'),
  );
  return decision;
}

/** `undefined` lets the request through. */
export function userRefusal(
  parts: GuardParts,
  info: RequestInfo,
  session: Session | undefined,
  requirements: Requirements,
): Response | undefined {
  const decision = decide(parts, session, requirements);
  if (decision === 'pass') return undefined;
  if (decision === 'unconfirmed') return errorAnswer(parts.emit, rolesUnconfirmed(), info);
  return decision === 'forbidden'
    ? forbid(parts, info, session)
    : askToSignIn(parts, info, session, requirements);
}

/** What the sign-in after a `login_required` must ask for. */
export const requirementsOf = (error: LanyardError): Requirements => ({ challenge: challengeOf(error) });

/**
 * Answers an error that a handler has thrown. `login_required` leads to a sign-in, as from the guard, unless the user
 * has just come back from such a sign-in.
 */
export function handlerError(
  parts: GuardParts,
  info: RequestInfo,
  session: Session | undefined,
  error: unknown,
): Response {
  if (!hasCode(error, 'login_required')) return errorAnswer(parts.emit, error, info);
  const response = askToSignIn(parts, info, session, requirementsOf(error));
  if (!isNavigation(info) || parts.loopGuard.allows(session)) return response;
  parts.emit({ type: 'failure', operation: 'request', error: forOperator(error, 'loop') });
  const link = linkTo({ url: response.headers.get('location') ?? '', text: 'Sign in again' });
  return page(401, 'Signing in did not help', `<p>${escapeHtml(error.message)}</p>\n${link}`);
}
