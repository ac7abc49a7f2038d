import { once } from 'node:events';
import { createServer } from 'node:http';
import express from 'express';
import { lanyard } from 'lanyard-oidc/express';
import { openStore } from '../support/open-store.js';
import { loadCrowd } from './crowd.js';
import { peers } from './peers/apps.js';
import { appOn } from './stub-provider.js';

/** One process with two routes: /bare comes before the sign-in library, and /me after it. */

const libraries = {
  ...peers,
  // The most that any library could reach.
  'A middleware that only sets req.auth'(app) {
    const session = Promise.resolve({ user: { sub: 'user-000' } });
    app.use((req, _res, next) => {
      session.then((auth) => {
        req.auth = auth;
        next();
      });
    });
    return (req) => req.auth.user.sub;
  },
  async Lanyard(app, _options, driver, url) {
    const store = await openStore[driver](url);
    await loadCrowd(crowd, users, store);
    app.use(lanyard(appOn(store, { onEvent() {} }).auth));
    return (req) => req.auth?.user.sub;
  },
};

const { library, options, driver, url, crowd, users } = JSON.parse(process.argv[2]);
const app = express();
const server = createServer(app);
await once(server.listen(0, '127.0.0.1'), 'listening');
const baseUrl = `http://127.0.0.1:${server.address().port}`;

app.get('/bare', (_req, res) => res.json({ user: 'user-000' }));
const userOf = await libraries[library](app, { ...options, baseUrl }, driver, url);
app.get('/me', (req, res) => {
  const user = userOf(req, res);
  if (user) res.json({ user });
  else res.sendStatus(401);
});
console.log(`listening on ${baseUrl}`);
// So that --cpu-prof writes its file.
process.on('SIGTERM', () => process.exit());
