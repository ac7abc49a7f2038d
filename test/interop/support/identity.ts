import express from 'express';
import { serve } from '../../support/http.js';
import { startHydra } from '../servers/hydra.js';
import { hydraProvider } from './hydra.js';
import { callJson } from './json.js';
import { relay } from './relay.js';

const bearerOf = (req) => /^Bearer (.+)$/.exec(req.get('authorization'))?.[1] ?? '';
const describeGroup = (id) => ({ id, name: id, type: 'department', slug: id, level: 'member', title: null });

/** A stand-in for Identity's API. It knows nothing about a token but what Hydra says. */
function identityApi(version, { issuer, adminUrl, pagesUrl }, secrets) {
  const askHydra = async (token) => {
    const body = new URLSearchParams({ token });
    return (await fetch(`${adminUrl}/admin/oauth2/introspect`, { method: 'POST', body })).json();
  };
  return express
    .Router()
    .get('/userinfo', async (req, res) => {
      const { active, token_use, sub, scope } = await askHydra(bearerOf(req));
      const user =
        active && token_use === 'access_token' && (await callJson('GET', `${pagesUrl}/users/${sub}`));
      if (!user) {
        const wantsJson = req.get('accept')?.includes('application/json');
        return wantsJson
          ? res.status(401).json({ message: 'Unauthenticated.' })
          : res.redirect(`${issuer}login`);
      }
      const { name, email, email_verified, avatar, groups } = user.claims;
      const scopes = scope.split(' ');
      res.json({
        sub,
        ...(scopes.includes('email') && { email, email_verified }),
        ...(scopes.includes('profile') && { name, avatar: avatar ? `${issuer}storage/${avatar}` : null }),
        ...(scopes.includes('groups') && { groups: version === 'v1' ? groups : groups.map(describeGroup) }),
      });
    })
    .post('/introspect', express.urlencoded(), async (req, res) => {
      const secret = secrets.get(req.body.client_id);
      if (!secret) return res.status(401).json({ message: 'Unauthenticated.' });
      if (bearerOf(req) !== secret) return res.status(403).json({ message: 'Forbidden.' });
      res.json(await askHydra(req.body.token));
    });
}

/**
 * Eurofurence Identity's layout: a Hydra of its own and the API under one origin, which is the issuer. Gives a
 * `hydraProvider` whose clients are registered as Identity does it. Take a version out of `versions` to undeploy it.
 */
export async function startIdentity(finished) {
  const { server, url } = await serve(undefined, finished);
  const hydra = await startHydra(finished, { issuer: `${url}/` });
  const [secrets, versions] = [new Map(), new Set(['v1', 'v2'])];
  const front = express();
  for (const version of versions) {
    const api = identityApi(version, hydra, secrets);
    front.use(`/api/${version}`, (req, res, next) =>
      versions.has(version) ? api(req, res, next) : res.status(404).json({ message: 'Not Found' }),
    );
  }
  server.on(
    'request',
    front.use((req, res) => relay(req, res, hydra.publicUrl)),
  );

  const provider = hydraProvider(hydra);
  async function addClient({ native = {}, ...settings } = {}) {
    const { issuer, clientId, clientSecret } = await provider.addClient({
      ...settings,
      native: { token_endpoint_auth_method: 'client_secret_post', post_logout_redirect_uris: [], ...native },
    });
    secrets.set(clientId, clientSecret);
    return { issuer, clientId, clientSecret };
  }
  return { ...provider, addClient, versions };
}
