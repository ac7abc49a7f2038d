import { decodeJwt } from 'jose';
import { advance } from './time.js';
import { BASE_URL, browserFor, editJson, world } from './world.js';

/**
 * Carol, signed in at a provider whose two sources give what the test puts in `says`. `check` is a request after
 * `revalidateEvery`, and `refresh` one after an API call's refresh. Both give her session.
 */
export async function withSources(idToken, userinfo = idToken, options = {}, signInAt = (made) => made.auth) {
  const made = await world({ roles: true, session: { revalidateEvery: 60 }, ...options });
  const { mock, auth } = made;
  const says = { idToken, userinfo };
  editJson(mock, 'token', async (body) => ({
    id_token: await mock.sign({ ...decodeJwt(body.id_token), ...says.idToken }),
  }));
  editJson(mock, 'userinfo', () => says.userinfo);
  mock.setUser({ sub: 'carol' });
  const browser = browserFor(signInAt(made));
  await browser.signIn(made.login, 'carol');
  const cookie = browser.cookies(BASE_URL);
  const read = (app = auth) => app.getSession(cookie);
  return {
    ...made,
    says,
    cookie,
    read,
    both: (claims) => Object.assign(says, { idToken: claims, userinfo: claims }),
    check: (app = auth) => advance(61) ?? read(app),
    async refresh(app = auth) {
      mock.expireAccessTokens();
      await (await read(app)).fetch(mock.apiUrl).catch(() => {});
      await app.close();
      return read(app);
    },
    warnings: () => made.events.filter(({ code }) => code === 'roles').map(({ message }) => message),
  };
}

export const groups = (...names) => ({ groups: names });
