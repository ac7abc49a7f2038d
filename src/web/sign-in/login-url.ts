import * as z from 'zod';
import { LanyardError } from '../../errors.js';
import type { BrowserSealer } from '../../session/layer.js';
import type { Session } from '../../session/session.js';
import * as option from '../../support/options.js';
import { KIB } from '../../transport/body.js';
import { asWords } from '../../transport/spelling.js';
import { authenticationChecks } from '../../verify/checks.js';
import { type Header, isHtmx } from '../http/request-info.js';
import { json, type Link } from '../http/responses.js';
import type { Site } from '../http/site.js';
import { checkAuthorizationParams, parameters, RESTRICTING_PARAMS } from '../providers/settings.js';

const MAX_LINK_LENGTH = KIB;
/** The query parameters that hold a sealed link. Their names are part of the seal, so they cannot change. */
const LINK_PARAMETER = 'wishes';
const OLD_STEP_UP_PARAMETER = 'demands';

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

/** Link format 1. Links never expire, so those of released versions must open: add only optional fields. */
const linkShape = z.lazy(() =>
  z.object({
    params: z.record(z.string(), z.string()).optional(),
    scopes: z.array(z.string()).optional(),
    silent: z.boolean().optional(),
    provider: z.string().optional(),
    /** The host that it was made on, where the app has several. */
    host: z.string().optional(),
    /** A guard has made it, and `params` holds what the route requires. */
    isStepUp: z.boolean().optional(),
    /** What the provider has asked to be sent as `claims`. */
    challenge: z.string().optional(),
    /** The id of the session that the guard turned away. */
    session: z.string().optional(),
    /** The guard named no provider, so `provider` was taken from `session`. */
    followsSession: z.boolean().optional(),
    /**
     * Another site led to the guarded page. The login route cannot see that where the page itself redirects, as a
     * streamed page of Next.js does.
     */
    isFromElsewhere: z.boolean().optional(),
  }),
);
/** Released versions sealed a guard's link in this shape, in `OLD_STEP_UP_PARAMETER`. Such links still open. */
const stepUpShape = z.lazy(() => option.group(authenticationChecks));
const optionsShape = z.lazy(() =>
  option.group({
    returnTo: z.string('must be a string').optional(),
    params: parameters.default({}),
    scopes: option.scopeList.default([]),
    silent: option.flag.default(false),
    provider: option.text.optional(),
  }),
);

/** What a guard requires of a sign-in: `maxAge`, `acr` or both. */
export type StepUp = z.output<typeof stepUpShape>;
/** What a link holds sealed. */
export type SealedLink = z.output<typeof linkShape>;

function stepUpLink({ maxAge, acr }: StepUp): SealedLink {
  if (maxAge === undefined && !acr) return {};
  const params = {
    ...(maxAge !== undefined && { max_age: String(maxAge) }),
    ...(acr && { acr_values: acr.join(' ') }),
  };
  return { params, isStepUp: true };
}

/**
 * Links to the login route. All that the app asks for is sealed as one value, with the provider and the host that it is
 * meant for, so a visitor can drop it but cannot change it or combine it with another.
 */
export class LoginLinks {
  readonly #site: Site;
  readonly #sealer: BrowserSealer;

  constructor(site: Site, sealer: BrowserSealer) {
    this.#site = site;
    this.#sealer = sealer;
  }

  url(returnTo: string | undefined, link: SealedLink = {}): string {
    const { params = {}, scopes = [], silent, session, challenge, provider } = link;
    const needsSeal = Object.keys(params).length > 0 || scopes.length > 0 || silent || session || challenge;
    return this.#site.url('login', {
      returnTo: returnTo === undefined ? undefined : this.#site.returnPath(returnTo),
      provider,
      [LINK_PARAMETER]: needsSeal
        ? this.#sealer.seal('url', LINK_PARAMETER, { ...link, host: this.#site.boundHost })
        : undefined,
    });
  }

  /** Where a guard sends a visitor who has no session, or whose `session` falls short. */
  forGuard(
    returnTo: string,
    wanted: StepUp & { provider?: string; challenge?: string },
    session: Session | undefined,
    isFromElsewhere: boolean,
  ): string {
    const { provider = session?.provider, challenge } = wanted;
    const link = challenge ? { challenge, isStepUp: true } : stepUpLink(wanted);
    const isAboutSession = provider !== undefined && (link.isStepUp || provider !== session?.provider);
    return this.url(returnTo, {
      ...link,
      provider,
      ...(isAboutSession &&
        session && {
          session: session.id,
          followsSession: wanted.provider === undefined,
          isFromElsewhere: isFromElsewhere || undefined,
        }),
    });
  }

  /**
   * A link to a sign-in at which the provider asks for the account. If the options have a `prompt`, the link is sealed,
   * since a plain query cannot replace it.
   */
  anotherAccount(returnTo: string, provider: string | undefined, defaultPrompt: string | undefined): Link {
    const prompt = [...new Set([...(asWords(defaultPrompt) ?? []), 'select_account'])].join(' ');
    const url = defaultPrompt
      ? this.url(returnTo, { provider, params: { prompt } })
      : this.#site.url('login', { returnTo: this.#site.returnPath(returnTo), provider, prompt });
    return { url, text: 'Sign in with another account' };
  }

  /** A link whose seal is missing or does not open is a plain sign-in. */
  read(query: URLSearchParams): SealedLink {
    const open = (name: string) => this.#sealer.open('url', name, query.get(name));
    return (
      linkShape.safeParse(open(LINK_PARAMETER)).data ??
      stepUpLink(stepUpShape.safeParse(open(OLD_STEP_UP_PARAMETER)).data ?? {})
    );
  }
}

export function readLoginOptions(given: unknown = {}): {
  returnTo?: string;
  link: SealedLink;
  warnings: string[];
} {
  const { returnTo, params, ...rest } = option.readOptions('loginUrl', optionsShape, given);
  const link = { ...rest, params: checkAuthorizationParams('params', params) };
  const warnings = option.unsetWarnings(
    'loginUrl',
    given,
    RESTRICTING_PARAMS.map((name) => `params.${name}`),
  );
  // They travel in a cookie.
  if (Buffer.byteLength(JSON.stringify(link)) <= MAX_LINK_LENGTH) return { returnTo, link, warnings };
  throw new LanyardError('invalid_config', 'The "params" and "scopes" of loginUrl must fit in 1 KiB.');
}

export function loginRequired(header: Header, loginUrl: string): Response {
  const body = { error: 'login_required', message: 'Sign in to continue.', loginUrl };
  return json(401, body, isHtmx(header) ? { 'hx-redirect': loginUrl } : {});
}
