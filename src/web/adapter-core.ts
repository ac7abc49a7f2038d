import { type Client, emitterOf } from '../client/client.js';
import { forOperator, LanyardError } from '../errors.js';
import type { Emit } from '../events.js';
import type { Session } from '../session/session.js';
import { withoutLastSlash } from '../transport/urls.js';
import {
  type Decision,
  type Requirements,
  readUserRequirements,
  type UserRequirements,
} from './guards/requirements.js';
import { decide, handlerError, signInUrl, userRefusal } from './guards/user.js';
import { errorAnswer } from './http/error-pages.js';
import type { Hosts } from './http/hosts.js';
import type { Header, RequestInfo } from './http/request-info.js';
import { type Route, type RouteParts, routeAt } from './routes.js';

/**
 * All that an adapter needs from an `Auth`. The adapter itself only translates its framework's requests and responses.
 */
export interface AdapterCore {
  /** Any origin will do for building a `Request`: the routes go by its headers. */
  origin: string;
  emit: Emit;
  /** The route for this request, if it is one of ours. */
  route(info: RequestInfo): Route | undefined;
  /**
   * `routedHost` gives the host that the framework routes by, if it has not simply read `Host`. If that is another of
   * the app's hosts, there is no session: it would open that host's pages.
   */
  session(header: Header, routedHost?: () => string | undefined): Promise<Session | undefined>;
  /** `undefined` lets the request through. */
  refusal(info: RequestInfo, session: Session | undefined, requirements: Requirements): Response | undefined;
  /** For a `LanyardError` that a handler has thrown. Anything else is thrown again. */
  answerError(error: unknown, info: RequestInfo, session: Session | undefined): Response;
  /** With `signInUrl`, for a framework that refuses and redirects in its own way. */
  decide(session: Session | undefined, requirements: Requirements): Decision;
  signInUrl(
    header: Header,
    returnTo: string,
    session: Session | undefined,
    requirements: Requirements,
  ): string;
  /** Whether a page that has thrown `login_required` may be sent to sign in, without a loop. */
  allowsAnotherSignIn(session: Session | undefined): boolean;
  /** For `mock.signIn`: the name of the listed provider at this issuer. */
  providerAt(issuer: string): string | undefined;
  /** Settles when the work that requests left running is done. */
  settled(): Promise<void>;
}

/**
 * Where an `Auth`, and a request that has passed `lanyard(auth)`, keep the core. See `copies.ts` for why it is a
 * registered symbol.
 */
export const ADAPTER_CORE = Symbol.for('lanyard-oidc.adapter-core');

export function createAdapterCore(hosts: Hosts<RouteParts>, settled: () => Promise<void>): AdapterCore {
  const partsFor = (header: Header) => hosts.pick(header);
  const { first } = hosts;
  const { directory, loopGuard } = first;
  return {
    origin: first.site.origin,
    emit: first.emit,
    route({ target, header }) {
      const parts = partsFor(header);
      const { site } = parts;
      const query = target.indexOf('?');
      const path = query < 0 ? target : target.slice(0, query);
      // A proxy or a framework may have taken the base path off.
      return routeAt(parts, path) ?? (site.basePath ? routeAt(parts, site.basePath + path) : undefined);
    },
    session(header, routedHost) {
      const parts = partsFor(header);
      const isCrossing = parts.site.boundHost && hosts.isRoutedElsewhere(parts, routedHost?.());
      return parts.sessionOf(isCrossing ? undefined : header('cookie'));
    },
    refusal: (info, session, requirements) => userRefusal(partsFor(info.header), info, session, requirements),
    answerError: (error, info, session) => handlerError(partsFor(info.header), info, session, error),
    decide: (session, requirements) => decide(first, session, requirements),
    signInUrl(header, returnTo, session, requirements) {
      const parts = partsFor(header);
      return signInUrl(parts, header, parts.site.publicPath(returnTo), session, requirements);
    },
    allowsAnotherSignIn: (session) => loopGuard.allows(session),
    providerAt: (issuer) =>
      directory.open().find(({ settings }) => settings.client.issuer === withoutLastSlash(issuer))?.name,
    settled,
  };
}

export function coreOf(auth: object): AdapterCore {
  const core = (auth as { [ADAPTER_CORE]?: AdapterCore } | undefined)?.[ADAPTER_CORE];
  if (core) return core;
  throw new LanyardError('invalid_config', 'lanyard(auth) needs the result of createAuth(options).');
}

/** `requireUser` for every adapter. `core` is the one that `lanyard(auth)` left on the request, and `cure` says what to do without one. */
export function userGuard(given: UserRequirements | undefined, cure = 'Put lanyard(auth) before it.') {
  const requirements = readUserRequirements(given);
  return (
    core: AdapterCore | undefined,
    session: Session | undefined,
    info: RequestInfo,
  ): Response | undefined => {
    if (core) return core.refusal(info, session, requirements);
    throw new LanyardError('invalid_config', `requireUser() found no session middleware. ${cure}`);
  };
}

/** `handleErrors` for every adapter. Any error but a `LanyardError` is thrown again. An API alone has no `core`, and reports through its `client`. */
export function answerError(
  core: AdapterCore | undefined,
  session: Session | undefined,
  info: RequestInfo,
  error: unknown,
  client?: Client,
): Response {
  return core ? core.answerError(error, info, session) : errorAnswer(emitterOf(client), error, info);
}

/** For a `LanyardError` that cannot be answered, as the headers have been sent. The client only sees the answer break. */
export function reportLateError(core: AdapterCore | undefined, error: LanyardError, client?: Client): void {
  const emit = core?.emit ?? emitterOf(client);
  emit?.({ type: 'failure', operation: 'request', error: forOperator(error, 'late') });
}

/** `sessionOf` for every adapter. */
export function guardedSession<S>(session: S | undefined): S {
  if (session) return session;
  throw new LanyardError('login_required', 'Nobody is signed in. Put requireUser() before this handler.');
}
