import express from 'express';
import { callJson } from '../support/json.js';

const page = (title, body = '') => `<!doctype html><title>${title}</title><h1>${title}</h1>${body}`;

// The fields are named as Keycloak's are, so that one test can fill in either form.
const SIGN_IN = page(
  'Sign in to your account',
  `<form method="post">
<label>Username <input name="username"></label>
<label>Password <input name="password" type="password"></label>
<button>Sign in</button>
</form>`,
);
const SIGN_OUT = page('Do you want to log out?', '<form method="post"><button>Logout</button></form>');

/**
 * Hydra has neither pages nor users, and leaves both to an app such as this. Tests keep their users at
 * `/users/:sub`. Consent is given without asking, and releases all of a user's claims.
 */
export function hydraPages(adminUrl) {
  const users = new Map();
  const address = (step, req, action = '') =>
    `${adminUrl}/admin/oauth2/auth/requests/${step}${action}?${new URLSearchParams(req.query)}`;
  const read = (step, req) => callJson('GET', address(step, req));
  const accept = async (step, req, body = {}) =>
    req.res.redirect(303, (await callJson('PUT', address(step, req, '/accept'), body)).redirect_to);

  return express()
    .use(express.json(), express.urlencoded())
    .put('/users/:sub', (req, res) => res.json(users.set(req.params.sub, req.body).get(req.params.sub)))
    .get('/users/:sub', (req, res) => res.json(users.get(req.params.sub) ?? null))
    .get('/login', async (req, res) => {
      const { skip, subject } = await read('login', req);
      return skip ? accept('login', req, { subject }) : res.send(SIGN_IN);
    })
    .post('/login', (req, res) => {
      const { username, password } = req.body;
      const user = [...users.values()].find((known) => known.username === username);
      if (!user || user.password !== password) return res.status(401).send(SIGN_IN);
      // Without `remember`, Hydra keeps no session to sign out of.
      return accept('login', req, { subject: user.sub, remember: true });
    })
    .get('/consent', async (req) => {
      const { subject, requested_scope, requested_access_token_audience } = await read('consent', req);
      return accept('consent', req, {
        grant_scope: requested_scope,
        grant_access_token_audience: requested_access_token_audience,
        remember: true,
        session: { id_token: users.get(subject).claims },
      });
    })
    .get('/logout', async (req, res) =>
      (await read('logout', req)).rp_initiated ? accept('logout', req) : res.send(SIGN_OUT),
    )
    .post('/logout', (req) => accept('logout', req))
    .get('/signed-out', (_req, res) => res.send(page('You are logged out')));
}
