import { inject } from 'vitest';
import { callJson } from './json.js';
import { routeOf } from './routes.js';
import { newUser } from './users.js';

/** One of the run's two Giteas, or one from `startGitea`. Tests stay apart because every client and user is new. */
export function giteaProvider({ url, admin: account } = inject('gitea')) {
  const as = ({ username, password }) => ({ authorization: `Basic ${btoa(`${username}:${password}`)}` });
  const admin = (method, path, body?) => callJson(method, `${url}/api/v1${path}`, body, as(account));

  return {
    issuer: url,

    async addClient({ baseUrl = 'http://127.0.0.1:1' } = {}) {
      const { client_id, client_secret } = await admin('POST', '/user/applications/oauth2', {
        name: crypto.randomUUID(),
        redirect_uris: [routeOf(baseUrl)('callback')],
        confidential_client: true,
        skip_secondary_authorization: true,
      });
      return { issuer: url, clientId: client_id, clientSecret: client_secret };
    },

    /** A user's `groups` are their organisations, so each of these is made under a name of its own. */
    async addUser({ groups: names = [] } = {}) {
      const { username, password, email, name } = newUser();
      const made = { username, password, email, full_name: name, must_change_password: false };
      const { id } = await admin('POST', '/admin/users', made);
      const groups = names.map((group) => `${group}-${username}`);
      for (const group of groups) {
        await admin('POST', '/orgs', { username: group });
        const [owners] = await admin('GET', `/orgs/${group}/teams`);
        await admin('PUT', `/teams/${owners.id}/members/${username}`);
      }
      return { sub: String(id), username, password, email, name, groups };
    },
    leaveGroup: ({ username }, group) => admin('DELETE', `/orgs/${group}/members/${username}`),
    setBanned: ({ username }, prohibit_login) =>
      admin('PATCH', `/admin/users/${username}`, { login_name: username, source_id: 0, prohibit_login }),
  };
}
