/**
 * The session as a page sees it. The client asks `/auth/session`, and asks again when the tab is shown, when another
 * tab reports a change, and after a 401. `react.ts` makes a hook of its state. This folder imports only types, so that
 * nothing of the server reaches a page.
 */

import type { RegisteredBrowserSession } from '../web/auth.js';

// The few globals of a page that are used here. The `dom` library would change the types of the server's code.
declare const location: { origin: string; href: string; assign(url: string): void };
declare const document: { hidden: boolean } | undefined;
declare function addEventListener(type: string, listener: () => void): void;

type NoSession = { readonly [Field in keyof RegisteredBrowserSession]?: undefined };

export type SessionState =
  | ({ readonly status: 'loading' | 'signed_out' } & NoSession)
  | ({ readonly status: 'signed_in' } & RegisteredBrowserSession)
  /** The server cannot say, and is asked again every few seconds. `user` is the last that was known, if any. */
  | ({ readonly status: 'unavailable'; readonly reason: string } & (RegisteredBrowserSession | NoSession));

export interface SessionClientOptions {
  /** The `baseUrl` of `createAuth`, or only its path. Default: the page's origin. */
  baseUrl?: string;
  /** Only if `createAuth` has other `routes` than the default ones. */
  routes?: { login?: string; logout?: string; session?: string };
}

export interface SessionClient {
  /** The state now. It is the same object until something changes, and `loading` on a server. */
  get(): SessionState;
  /** Calls `listener` now, and at each change. Gives a function that stops this. */
  subscribe(listener: (state: SessionState) => void): () => void;
  /** `fetch`, with the cookie and `X-CSRF` for the app's own origin. When it gives a 401, the state is up to date. */
  fetch(input: string | URL | Request, init?: RequestInit): Promise<Response>;
  /** Leaves the page to sign in. By default the user comes back to it. */
  signIn(options?: { returnTo?: string }): void;
  /** Signs out, and leaves the page to sign out at the provider too. If it rejects, the user may still be signed in. */
  signOut(): Promise<void>;
}

const SIGNED_OUT: SessionState = { status: 'signed_out' };
const RETRY_MS = 5_000;
const TIMEOUT_MS = 15_000;

/** The server computes `expiresAt` for each answer, so a difference of a few seconds is no change. */
function isSame({ expiresAt: end = '', ...one }: SessionState, { expiresAt = '', ...other }: SessionState) {
  return (
    JSON.stringify(one) === JSON.stringify(other) &&
    !(Math.abs(Date.parse(end) - Date.parse(expiresAt)) > 5_000)
  );
}

export function createSessionClient({ baseUrl = '', routes }: SessionClientOptions = {}): SessionClient {
  const listeners = new Set<(state: SessionState) => void>();
  let state: SessionState = { status: 'loading' };
  let channel: InstanceType<typeof BroadcastChannel> | undefined;
  let newest: Promise<void> | undefined;
  let retry: ReturnType<typeof setTimeout> | undefined;
  let leftAt = 0;

  const base = () => new URL(baseUrl.replace(/\/*$/, '/'), location.origin);
  const route = (name: 'login' | 'logout' | 'session') =>
    new URL(`.${routes?.[name] ?? `/auth/${name}`}`, base());

  function set(next: SessionState, isFromOtherTab = false) {
    if (isSame(next, state)) return;
    const isNews =
      next.status !== 'unavailable' && (next.status !== state.status || next.user?.sub !== state.user?.sub);
    state = next;
    if (isNews && !isFromOtherTab) channel?.postMessage(next.status);
    // Each on its own, so that one that throws stops no other.
    for (const listener of listeners) queueMicrotask(() => listeners.has(listener) && listener(state));
  }

  async function ask(): Promise<SessionState> {
    const url = route('session');
    const response = await fetch(url, { credentials: 'include', signal: AbortSignal.timeout(TIMEOUT_MS) });
    const body = Object(await response.json().catch(() => {}));
    if (response.ok && body.user) return { ...body, status: 'signed_in' };
    if (body.error === 'login_required') return SIGNED_OUT;
    const hint = response.status < 500 ? ' Is the option "spa" set, and does this path reach Lanyard?' : '';
    throw new Error(`${url} gave ${response.status} and no session.${hint}`);
  }

  function check(): Promise<void> {
    clearTimeout(retry);
    const asking: Promise<void> = ask()
      .catch((error): SessionState => ({ ...state, status: 'unavailable', reason: String(error) }))
      .then((next) => {
        // Drop the answer if a later request has been sent, since it may be from before a logout.
        if (asking !== newest) return newest;
        if (next.status === 'unavailable') retry = setTimeout(checkIfShown, RETRY_MS);
        return set(next);
      });
    newest = asking;
    return asking;
  }

  const checkIfShown = () => document?.hidden || check();

  async function call(input: string | URL | Request, init?: RequestInit) {
    const request = new Request(input instanceof Request ? input : new URL(input, base()), init);
    if (new URL(request.url).origin !== base().origin) return fetch(request);
    request.headers.set('x-csrf', '1');
    // Any `init` resets these two.
    const { referrer, referrerPolicy } = request;
    const response = await fetch(request, { credentials: 'include', referrer, referrerPolicy });
    if (response.status === 401) await check();
    return response;
  }

  if (typeof document === 'object') {
    channel = new BroadcastChannel(`lanyard ${base()}`);
    channel.onmessage = async (event) => {
      await check();
      // If the server cannot be asked, believe the other tab's logout. Do not broadcast it again, or the tabs would
      // echo it for ever.
      if (state.status === 'unavailable' && Object(event).data === 'signed_out') set(SIGNED_OUT, true);
    };
    for (const type of ['focus', 'pageshow', 'visibilitychange', 'online'])
      addEventListener(type, checkIfShown);
    check();
  }

  return {
    get: () => state,
    subscribe(listener) {
      listeners.add(listener);
      listener(state);
      return () => void listeners.delete(listener);
    },
    fetch: call,
    signIn({ returnTo = location.href } = {}) {
      // Do nothing just after `signOut`. A page that signs in whenever it is signed out would otherwise cancel the
      // navigation to the provider's logout page.
      if (Date.now() - leftAt > RETRY_MS)
        location.assign(`${route('login')}?${new URLSearchParams({ returnTo })}`);
    },
    async signOut() {
      const response = await call(route('logout'), { method: 'POST' });
      const { logoutUrl } = Object(await response.json().catch(() => {}));
      if (!logoutUrl) throw new Error(`Signing out failed with ${response.status}.`);
      newest = undefined;
      leftAt = Date.now();
      set(SIGNED_OUT);
      location.assign(logoutUrl);
    },
  };
}
