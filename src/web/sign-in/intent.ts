import { LanyardError } from '../../errors.js';
import type { Session } from '../../session/session.js';
import { digest } from '../../support/random.js';
import { KIB } from '../../transport/body.js';
import { asNumber, asWords } from '../../transport/spelling.js';
import { single } from '../http/form.js';
import type { Site } from '../http/site.js';
import type { Connection } from '../providers/connection.js';
import type { ConnectionSettings } from '../providers/settings.js';
import type { Intent } from './attempts.js';
import type { SealedLink } from './login-url.js';

const HINTS = ['login_hint', 'ui_locales', 'screen_hint'];
const QUERY_PROMPTS = ['login', 'select_account', 'create'];
const MAX_LENGTH = KIB;

type Settings = Pick<ConnectionSettings, 'authorizationParams' | 'loginParams'>;

/** What a plain query may pass on: hints, which never replace the app's own parameters. */
function hintsIn(
  query: URLSearchParams,
  { authorizationParams, loginParams }: Settings,
): Record<string, string> {
  const hints = [...HINTS, 'prompt', ...loginParams].flatMap((name) => {
    const value = single(query, name);
    const isAllowed = name !== 'prompt' || QUERY_PROMPTS.includes(value ?? '');
    return value && isAllowed && !(name in authorizationParams) ? [[name, value]] : [];
  });
  return Object.fromEntries(hints);
}

/** Where a link is being used. `session` is the browser's, from any provider. */
export interface LinkUse {
  site: Site;
  connection: Pick<Connection, 'name' | 'settings'>;
  session: Session | undefined;
}

function isMadeFor(link: SealedLink, { site, connection, session }: LinkUse): boolean {
  const isSameSession = !link.followsSession || link.session === session?.id;
  return link.provider === connection.name && site.accepts(link.host) && isSameSession;
}

/** The names in `authorizationParams` that may decide who gets in and how: all but those that only shape a page. */
function guardingParams(defaults: Record<string, string>): string[] {
  const asksAgain = asWords(defaults.prompt)?.includes('login');
  return Object.keys(defaults).filter((name) => (name === 'prompt' ? asksAgain : !HINTS.includes(name)));
}

/**
 * The `acr` values to ask for. If the link and the options share some, it is those. Otherwise the link's are assumed to
 * be stronger, as `acr` values have no known order, and they are used if the link may replace the options'.
 */
function acrOf(defaults: string[] | undefined, linked: string[] | undefined, linkWins: boolean) {
  const shared = linked?.filter((wanted) => defaults?.includes(wanted));
  if (shared?.length) return shared;
  return linkWins ? (linked ?? defaults) : defaults;
}

/**
 * What a sign-in asks for. A link replaces the options' `guardingParams` only at the provider and on the host that it
 * was made for. Throws if the query's hints are too long to be kept.
 */
export function intentOf(link: SealedLink, query: URLSearchParams, use: LinkUse): Omit<Intent, 'returnTo'> {
  const { name, settings } = use.connection;
  const defaults = settings.authorizationParams;
  const fixed = isMadeFor(link, use) ? [] : guardingParams(defaults);
  const { max_age, acr_values, ...linked } = link.params ?? {};
  const params = {
    ...hintsIn(query, settings),
    ...Object.fromEntries(Object.entries(linked).filter(([param]) => !fixed.includes(param))),
  };
  const scopes = link.scopes?.length ? link.scopes : undefined;
  if (Buffer.byteLength(JSON.stringify([params, scopes])) > MAX_LENGTH) {
    throw new LanyardError('login_failed', 'The parameters of this sign-in are longer than 1 KiB.');
  }
  if (link.silent && fixed.includes('prompt')) {
    const message =
      'This provider has prompt=login, which only a silent link that names the provider replaces.';
    throw new LanyardError('login_failed', message);
  }

  const defaultAcr = asWords(defaults.acr_values);
  const acr = acrOf(defaultAcr, asWords(acr_values), !fixed.includes('acr_values'));
  const maxAges = [defaults.max_age, max_age].map(asNumber).filter((age) => age !== undefined);
  // Only the app can say that a link is for another account. The query is anyone's to write.
  const switchesAccount = /select_account|create/.test(linked.prompt ?? '');
  const keepsScopes = (link.isStepUp || scopes !== undefined) && !switchesAccount;
  // This step-up drops the options' `acr` only because the session's user has met it already. So the same user must
  // sign in.
  const restsOnSession = link.followsSession && acr?.some((each) => defaultAcr?.includes(each) === false);
  const session = use.session?.provider === name ? use.session : undefined;
  return {
    provider: name,
    maxAge: maxAges.length > 0 ? Math.min(...maxAges) : undefined,
    acr: acr?.length ? acr : undefined,
    params: Object.keys(params).length > 0 ? params : undefined,
    challenge: link.challenge,
    scopes,
    keepsScopes: keepsScopes || undefined,
    user: session && keepsScopes && (scopes || restsOnSession) ? digest(session.user.sub) : undefined,
    silent: link.silent || undefined,
  };
}

/** The same intent with `login` for each of these values of `prompt` that `isRefused`; `undefined` if there is none. */
export function withPlainPrompt(
  intent: Intent,
  isRefused: (value: string) => boolean = () => true,
): Intent | undefined {
  const asked = asWords(intent.params?.prompt) ?? [];
  const plain = asked.map((value) => (QUERY_PROMPTS.includes(value) && isRefused(value) ? 'login' : value));
  if (plain.join() === asked.join()) return undefined;
  return { ...intent, params: { ...intent.params, prompt: [...new Set(plain)].join(' ') } };
}
