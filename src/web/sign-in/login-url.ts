import * as z from 'zod';
import { LanyardError } from '../../errors.js';
import type { BrowserSealer } from '../../session/layer.js';
import * as option from '../../support/options.js';
import { KIB } from '../../transport/body.js';
import { asWords } from '../../transport/spelling.js';
import { authenticationChecks } from '../../verify/checks.js';
import { json, type Link } from '../http/responses.js';
import type { Site } from '../http/site.js';
import { type Header, isHtmx } from '../http/visit.js';
import { checkAuthorizationParams, parameters } from '../providers/settings.js';

const MAX_LINK_LENGTH = KIB;

/** What one sign-in asks for. */
export interface LoginOptions {
  /** Where the user lands. With several hosts, a full URL also chooses the host. */
  returnTo?: string;
  /** Parameters for the provider. They replace those of `authorizationParams`. */
  params?: Readonly<Record<string, string | number | boolean | undefined>>;
  /** Added to those that the session has. The same user must sign in. */
  scopes?: string | readonly string[];
  /** Signs in only if the provider needs to ask nothing, and otherwise comes back anonymous. */
  silent?: boolean;
  /** With `providers`, the name of one. Without it the user chooses. */
  provider?: string;
}

const demandsShape = option.group(authenticationChecks);
const wishesShape = z.object({
  params: z.record(z.string(), z.string()).optional(),
  scopes: z.array(z.string()).optional(),
  silent: z.boolean().optional(),
  provider: z.string().optional(),
});
const optionsShape = option.group({
  returnTo: z.string('must be a string').optional(),
  params: parameters.default({}),
  scopes: option.scopeList.default([]),
  silent: option.flag.default(false),
  provider: option.text.optional(),
});

/** What a route demands of a sign-in. */
export type Demands = z.output<typeof demandsShape>;
/** What the app asks for in a link. */
export type Wishes = z.output<typeof wishesShape>;

/** Links to the login route. What the app asks for is sealed, so that a visitor cannot put something else in its place. */
export class LoginLinks {
  readonly #site: Site;
  readonly #sealer: BrowserSealer;

  constructor(site: Site, sealer: BrowserSealer) {
    this.#site = site;
    this.#sealer = sealer;
  }

  url(returnTo: string | undefined, wishes: Wishes = {}, { maxAge, acr }: Demands = {}): string {
    const { params = {}, scopes = [], silent, provider } = wishes;
    const hasWishes = Object.keys(params).length > 0 || scopes.length > 0 || silent;
    return this.#site.url('login', {
      returnTo: returnTo === undefined ? undefined : this.#site.returnPath(returnTo),
      provider,
      demands: maxAge !== undefined || acr ? this.#sealer.seal('url', 'demands', { maxAge, acr }) : undefined,
      wishes: hasWishes
        ? this.#sealer.seal('url', 'wishes', { params, scopes, silent, provider })
        : undefined,
    });
  }

  /** A sign-in at which the provider asks who is there. A `prompt` in the options gives way to no plain query. */
  anotherAccount(returnTo: string, provider: string | undefined, standingPrompt: string | undefined): Link {
    const prompt = [...new Set([...(asWords(standingPrompt) ?? []), 'select_account'])].join(' ');
    const url = standingPrompt
      ? this.url(returnTo, { provider, params: { prompt } })
      : this.#site.url('login', { returnTo: this.#site.returnPath(returnTo), provider, prompt });
    return { url, text: 'Sign in with another account' };
  }

  read(query: URLSearchParams): { demands: Demands; wishes: Wishes } {
    const open = (name: string) => this.#sealer.open('url', name, query.get(name));
    return {
      demands: demandsShape.safeParse(open('demands')).data ?? {},
      wishes: wishesShape.safeParse(open('wishes')).data ?? {},
    };
  }
}

export function readLoginOptions(given: unknown = {}): { returnTo?: string; wishes: Wishes } {
  const { returnTo, params, ...rest } = option.readOptions('loginUrl', optionsShape, given);
  const wishes = { ...rest, params: checkAuthorizationParams('params', params) };
  // They travel in a cookie.
  if (Buffer.byteLength(JSON.stringify(wishes)) <= MAX_LINK_LENGTH) return { returnTo, wishes };
  throw new LanyardError('invalid_config', 'The "params" and "scopes" of loginUrl must fit in 1 KiB.');
}

export function loginRequired(header: Header, loginUrl: string): Response {
  const body = { error: 'login_required', message: 'Sign in to continue.', loginUrl };
  return json(401, body, isHtmx(header) ? { 'hx-redirect': loginUrl } : {});
}
