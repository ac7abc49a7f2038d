import { LanyardError } from '../../errors.js';
import { KIB } from '../../transport/body.js';
import { asNumber, asWords } from '../../transport/spelling.js';
import { single } from '../http/form.js';
import type { ConnectionSettings } from '../providers/settings.js';
import type { Intent } from './attempts.js';
import type { Demands, Wishes } from './login-url.js';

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

/** The stricter of what the options, the link and the route ask for. */
function strength(
  standing: Record<string, string>,
  linked: Record<string, string>,
  demands: Demands,
): Demands {
  const maxAges = [demands.maxAge, asNumber(standing.max_age), asNumber(linked.max_age)].filter(
    (age) => age !== undefined,
  );
  // Classes have no known order, so a route that names none of the app's is taken to ask for more.
  const appWide = asWords(standing.acr_values);
  const own = demands.acr ?? asWords(linked.acr_values);
  const shared = own?.filter((wanted) => appWide?.includes(wanted));
  const acr = shared?.length ? shared : (own ?? appWide);
  return {
    maxAge: maxAges.length > 0 ? Math.min(...maxAges) : undefined,
    acr: acr?.length ? acr : undefined,
  };
}

/** Throws if the query's hints are too long to be kept. */
export function intentOf(
  settings: Settings,
  query: URLSearchParams,
  { demands, wishes }: { demands: Demands; wishes: Wishes },
): Omit<Intent, 'returnTo' | 'provider'> {
  const { max_age: _maxAge, acr_values: _acr, ...linked } = wishes.params ?? {};
  const params = { ...hintsIn(query, settings), ...linked };
  const scopes = wishes.scopes?.length ? wishes.scopes : undefined;
  if (Buffer.byteLength(JSON.stringify([params, scopes])) > MAX_LENGTH) {
    throw new LanyardError('login_failed', 'The parameters of this sign-in are longer than 1 KiB.');
  }
  const isStepUp = demands.maxAge !== undefined || demands.acr !== undefined;
  const switches = /select_account|create/.test(params.prompt ?? '');
  return {
    ...strength(settings.authorizationParams, wishes.params ?? {}, demands),
    params: Object.keys(params).length > 0 ? params : undefined,
    scopes,
    keepsScopes: ((isStepUp || scopes !== undefined) && !switches) || undefined,
    silent: wishes.silent || undefined,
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
