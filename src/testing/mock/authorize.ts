import { parseCookie, stringifySetCookie } from 'cookie';
import { randomId } from '../../support/random.js';
import { asWords } from '../../transport/spelling.js';
import { parseUrl } from '../../transport/urls.js';
import { escapeHtml, page, redirect } from '../../web/http/responses.js';
import { chosenUser, signInPage } from './sign-in-page.js';
import { epoch, type Grant, type Login, type State } from './state.js';

const CODE_TTL_MS = 10 * 60_000;
const PROMPTS_THAT_ASK = ['login', 'select_account', 'create'];

/** Cookies are shared between ports, so each mock names its own. */
function cookieName({ issuer }: State): string {
  return `mock-issuer-${new URL(issuer).port}`;
}

export function loginOf(state: State, request: Request): Login | undefined {
  return state.logins.get(parseCookie(request.headers.get('cookie') ?? '')[cookieName(state)] ?? '');
}

function answer(state: State, query: URLSearchParams, fields: Record<string, string>): Response {
  const target = new URL(query.get('redirect_uri') ?? '');
  const all = {
    ...fields,
    ...(query.has('state') && { state: query.get('state') ?? '' }),
    ...(state.profile.sendsIss && { iss: state.issuer }),
  };
  if (query.get('response_mode') !== 'form_post') {
    for (const [name, value] of Object.entries(all)) target.searchParams.set(name, value);
    return redirect('POST', target.href);
  }
  const inputs = Object.entries(all).map(
    ([name, value]) => `<input type="hidden" name="${name}" value="${escapeHtml(value)}">`,
  );
  const body = `<form method="post" action="${escapeHtml(target.href)}">${inputs.join('')}<button>Continue</button></form>
<script>document.forms[0].submit()</script>`;
  return page(200, 'Going back to the app', body, { 'content-security-policy': "frame-ancestors 'none'" });
}

function promptsOf(query: URLSearchParams): string[] {
  return query.get('prompt')?.split(' ').filter(Boolean) ?? [];
}

function fault({ profile, settings }: State, query: URLSearchParams): [string, string] | undefined {
  if (query.get('response_type') !== 'code')
    return ['unsupported_response_type', 'Only "code" is supported.'];
  // Hydra demands a state. Other clients, those of MCP among them, may rely on PKCE alone.
  if (query.get('client_id') === settings.clientId && (query.get('state') ?? '').length < 8)
    return ['invalid_state', 'The state needs at least 8 characters.'];
  if (!query.get('code_challenge') || query.get('code_challenge_method') !== 'S256') {
    return ['invalid_request', 'PKCE with S256 is required.'];
  }
  if (!promptsOf(query).every((prompt) => profile.prompts.includes(prompt)))
    return ['invalid_request', `The prompt may hold only ${profile.prompts.join(', ')}.`];
  const unknown = asWords(query.get('scope'))?.find((scope) => !profile.isScope(scope));
  return unknown ? ['invalid_scope', `The client may not ask for the scope ${unknown}.`] : undefined;
}

function suffices(login: Login, query: URLSearchParams): boolean {
  const maxAge = query.get('max_age');
  const acr = asWords(query.get('acr_values'));
  if (query.get('screen_hint') === 'signup') return false;
  if (promptsOf(query).some((prompt) => PROMPTS_THAT_ASK.includes(prompt))) return false;
  return (
    (maxAge === null || epoch() - login.authTime < Number(maxAge)) && (!acr || acr.includes(login.acr ?? ''))
  );
}

function issueCode(state: State, query: URLSearchParams, login: Login): Response {
  const { sub } = login;
  const clientId = query.get('client_id') ?? '';
  login.clientIds.add(clientId);
  const grant: Grant = {
    clientId,
    sub,
    scopes: asWords(query.get('scope')) ?? [],
    audience: asWords(query.getAll('audience')) ?? [],
    resources: query.getAll('resource'),
    signIn: { ...login, nonce: query.get('nonce') ?? undefined, user: state.users.get(sub) ?? { sub } },
    revoked: false,
  };
  const code = `mock_ac_${randomId()}`;
  state.codes.set(code, {
    grant,
    redirectUri: query.get('redirect_uri') ?? '',
    challenge: query.get('code_challenge') ?? '',
    expiresAt: Date.now() + CODE_TTL_MS,
    used: false,
  });
  return answer(state, query, { code, scope: grant.scopes.join(' ') });
}

export async function authorize(state: State, request: Request): Promise<Response> {
  const query = new URL(request.url).searchParams;
  const redirectUri = query.get('redirect_uri') ?? '';
  const client = state.clients.get(query.get('client_id') ?? '');
  if (!client || !parseUrl(redirectUri) || client.redirectUris?.includes(redirectUri) === false) {
    return page(400, 'Unknown client', '<p>The client_id or the redirect_uri is not registered.</p>');
  }
  const refuse = (error: string, error_description: string) =>
    answer(state, query, { error, error_description });
  const problem = fault(state, query);
  if (problem) return refuse(...problem);

  const known = loginOf(state, request);
  if (request.method !== 'POST') {
    if (known && suffices(known, query)) return issueCode(state, query, known);
    return promptsOf(query).includes('none')
      ? refuse('login_required', 'The user would have to sign in.')
      : signInPage(state, query);
  }

  const user = chosenUser(state, new URLSearchParams(await request.text()));
  if (!user) return refuse('access_denied', 'The user refused.');
  const acr = asWords(query.get('acr_values'))?.[0];
  const login = {
    sid: known?.sub === user.sub ? known.sid : randomId(),
    sub: user.sub,
    authTime: epoch(),
    acr,
    clientIds: known?.sub === user.sub ? known.clientIds : new Set<string>(),
  };
  const cookie = randomId();
  state.logins.set(cookie, login);
  const response = issueCode(state, query, login);
  response.headers.append(
    'set-cookie',
    stringifySetCookie(cookieName(state), cookie, { path: '/', httpOnly: true, sameSite: 'lax' }),
  );
  return response;
}
