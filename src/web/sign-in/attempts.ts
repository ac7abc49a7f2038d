import * as z from 'zod';
import { debug } from '../../debug.js';
import type { BrowserSealer } from '../../session/layer.js';
import { digest, isId } from '../../support/random.js';
import { KIB } from '../../transport/body.js';
import type { Cookies } from '../http/cookies.js';
import type { Host } from '../http/hosts.js';
import type { Site } from '../http/site.js';

export const ATTEMPT_MS = 10 * 60_000;
/** The cookie outlives its attempt. An expired attempt redeems no code, but still says where its user was going. */
const COOKIE_MS = 24 * 60 * 60_000;
const MAX_ATTEMPTS = 5;
const MAX_BYTES = 3 * KIB;
const TAG_LENGTH = 8;

/** Attempt format 1. Released versions have set cookies of this shape: add only optional fields. */
const format1 = z.lazy(() =>
  z.object({
    state: z.string(),
    nonce: z.string(),
    verifier: z.string(),
    returnTo: z.string(),
    startedAt: z.number(),
    maxAge: z.number().optional(),
    acr: z.array(z.string()).optional(),
    provider: z.string().optional(),
    /** What the provider has asked to be sent as `claims`. */
    challenge: z.string().optional(),
    /** Parameters and scopes beyond those in the options. */
    params: z.record(z.string(), z.string()).optional(),
    scopes: z.array(z.string()).optional(),
    /** It also asks for the scopes that the browser's session has. */
    keepsScopes: z.boolean().optional(),
    /** A hash of the `sub` who must sign in. */
    user: z.string().optional(),
    silent: z.boolean().optional(),
    /** It took the place of one that had expired, which happens only once. */
    isRestart: z.boolean().optional(),
    /** The host that it started on, where the app has several. */
    host: z.string().optional(),
    /** With `providers`: the tag of the one session from another provider that it may end unasked, or the empty string. */
    mayReplace: z.string().optional(),
  }),
);

/** A sign-in that has started and not yet come back. */
export type Attempt = z.output<typeof format1>;

/** What an attempt asks for. */
export type Intent = Omit<Attempt, 'state' | 'nonce' | 'verifier' | 'startedAt'>;

export const hasExpired = ({ startedAt }: Attempt) => Date.now() - startedAt >= ATTEMPT_MS;

/** Each attempt lives in a sealed cookie of its own, so tabs do not collide and the store holds nothing. */
export class Attempts {
  readonly #site: Site;
  readonly #cookies: Cookies;
  readonly #sealer: BrowserSealer;
  readonly #prefix: string;

  constructor({ site, cookies }: Host, sealer: BrowserSealer) {
    this.#site = site;
    this.#cookies = cookies;
    this.#sealer = sealer;
    this.#prefix = `${cookies.sessionName}.login.`;
  }

  /** `Set-Cookie` values that add the attempt, and drop the oldest ones that no longer fit. */
  add(cookieHeader: string | null, attempt: Attempt): string[] {
    const name = this.#nameFor(attempt.state);
    const sealed = this.#sealer.seal('attempt', name, { ...attempt, host: this.#site.boundHost });
    const others = Object.entries(this.#cookies.parse(cookieHeader))
      .filter(([name]) => name.startsWith(this.#prefix) && this.#isTag(name.slice(this.#prefix.length)))
      .map(([name, value = '']) => ({ name, value, startedAt: this.#open(name, value)?.startedAt ?? 0 }))
      // Browsers list cookies oldest first, which settles a tie.
      .sort((a, b) => a.startedAt - b.startedAt)
      .reverse();

    const size = (name: string, value: string) => `${name}=${value}; `.length;
    let bytes = size(name, sealed);
    const dropped = others.filter((other, index) => {
      bytes += size(other.name, other.value);
      return other.startedAt === 0 || index + 1 >= MAX_ATTEMPTS || bytes > MAX_BYTES;
    });
    return [
      this.#cookies.set(name, sealed, COOKIE_MS / 1000),
      ...dropped.map(({ name }) => this.#cookies.clear(name)),
    ];
  }

  /** A silent attempt's `state` also holds its `returnTo`, sealed, for a visitor who keeps no cookies. */
  stateParameter({ state, silent, returnTo }: Attempt): string {
    return silent ? `${state}.${this.#sealer.seal('url', `silent ${state}`, returnTo)}` : state;
  }

  /** Where the silent attempt with this `state` parameter was going. */
  silentReturnTo(parameter = ''): string | undefined {
    const [state] = parameter.split('.', 1) as [string];
    const returnTo = this.#sealer.open('url', `silent ${state}`, parameter.slice(state.length + 1));
    return typeof returnTo === 'string' ? returnTo : undefined;
  }

  /** The attempt that this browser started on this host with this `state` parameter. It may have expired. */
  find(cookieHeader: string | null, parameter: string | undefined): Attempt | undefined {
    const state = this.silentReturnTo(parameter) ? parameter?.split('.', 1)[0] : parameter;
    if (!isId(state)) return undefined;
    const name = this.#nameFor(state);
    const sealed = this.#cookies.parse(cookieHeader)[name];
    const attempt = this.#open(name, sealed ?? '');
    if (!attempt)
      debug?.(
        `sign-in: its cookie ${sealed ? 'does not open: do all processes have the same "secret"?' : `did not reach ${this.#site.origin}`}`,
      );
    return attempt?.state === state && this.#site.accepts(attempt.host) ? attempt : undefined;
  }

  clear(attempt: Attempt): string {
    return this.#cookies.clear(this.#nameFor(attempt.state));
  }

  #nameFor(state: string): string {
    return this.#prefix + digest(state).slice(0, TAG_LENGTH);
  }

  #isTag(text: string): boolean {
    return text.length === TAG_LENGTH && /^[\w-]+$/.test(text);
  }

  #open(name: string, sealed: string): Attempt | undefined {
    const attempt = format1.safeParse(this.#sealer.open('attempt', name, sealed)).data;
    return attempt && Date.now() - attempt.startedAt < COOKIE_MS ? attempt : undefined;
  }
}
