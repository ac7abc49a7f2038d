import { randomUUID } from 'node:crypto';
import { parseUrl } from '../../transport/urls.js';
import { LOGOUT_EVENT } from '../../verify/logout-token.js';
import { page, redirect } from '../../web/http/responses.js';
import { loginOf } from './authorize.js';
import { epoch, type Login, type State } from './state.js';

const DELIVERY_TRIES = 3;

/** Like Hydra: up to two retries, with the same token. */
async function report(
  { clients, profile, signer, issuer }: State,
  login: Login,
  clientId: string,
): Promise<boolean> {
  const address = clients.get(clientId)?.backchannelLogoutUri;
  if (!address) return true;
  const { claims, header } = profile.logoutToken(login);
  const shared = { iss: issuer, aud: [clientId], iat: epoch(), jti: randomUUID(), sid: login.sid };
  const logout_token = await signer.sign({ ...shared, events: { [LOGOUT_EVENT]: {} }, ...claims }, header);
  for (let tries = 0; tries < DELIVERY_TRIES; tries++) {
    const response = await fetch(address, {
      method: 'POST',
      body: new URLSearchParams({ logout_token }),
      redirect: 'manual',
      signal: AbortSignal.timeout(10_000),
    }).catch(() => undefined);
    await response?.body?.cancel();
    if (response?.status === 200 || response?.status === 204) return true;
  }
  return false;
}

/** Ends provider sessions and tells the app. It revokes no tokens. Gives whether the app accepted every report. */
export async function endLogins(state: State, matches: (login: Login) => boolean): Promise<boolean> {
  const ended = new Map<string, Login>();
  for (const [cookie, login] of state.logins) {
    if (matches(login) && state.logins.delete(cookie)) ended.set(login.sid, login);
  }
  const logins = [...ended.values()];
  // The mock's own client and `publicClients` share one address, and the app there is only one of them.
  const { clientId, publicClients } = state.settings;
  const skipped = logins.some(({ clientIds }) => clientIds.has(clientId)) ? publicClients : [];
  const reports = logins.flatMap((login) =>
    [...login.clientIds].filter((id) => !skipped.includes(id)).map((id) => report(state, login, id)),
  );
  return (await Promise.all(reports)).every(Boolean);
}

function withState(address: string, state: string | null): string {
  const url = parseUrl(address);
  if (!url || !state) return address;
  url.searchParams.set('state', state);
  return url.href;
}

export async function endSession(state: State, request: Request): Promise<Response> {
  const query = new URL(request.url).searchParams;
  const hint = query.get('id_token_hint');
  const claims = hint ? await state.signer.read(hint) : undefined;
  const next = query.get('post_logout_redirect_uri');
  const refuse = (problem: string) => page(400, 'Logout refused', `<p>${problem}</p>`);
  if (hint && !claims) return refuse('The id_token_hint is not ours.');
  if (next && !claims) return refuse('A post_logout_redirect_uri needs an id_token_hint.');
  if (next && state.settings.postLogoutRedirectUris?.includes(next) === false) {
    return refuse('The post_logout_redirect_uri is not registered.');
  }
  const sid = claims?.sid ?? loginOf(state, request)?.sid;
  await endLogins(state, (login) => login.sid === sid);
  if (!next) return page(200, 'Signed out', '<p>You are signed out at the mock issuer.</p>');
  return redirect('GET', withState(next, query.get('state')));
}
