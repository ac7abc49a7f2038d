import express5 from 'express';
import express4 from 'express4';
import * as forExpress from 'lanyard-oidc/express';

/**
 * The same app in each framework, as a `node:http` listener. Under `base` it has:
 * /whoami (open), /orders (requireUser; calls the API), /gold (step-up), /api (requireToken), /echo (reads a form).
 * Every response gets a cookie of the app's own. `parser` says where the app mounts its form parser.
 */

export const TOKEN = { audience: 'orders', scopes: ['orders.read'] };
export const GOLD = { acr: 'gold' };
export const OWN_COOKIE = 'theme=dark; Path=/';

const onExpress =
  (express) =>
  ({ auth, apiUrl, base, parser }) => {
    const { lanyard, requireUser, requireToken } = forExpress;
    const app = express.Router();
    const parsers = [express.json(), express.urlencoded({ extended: true })];
    app.use((_req, res, next) => res.append('set-cookie', OWN_COOKIE) && next());
    app.get('/api', requireToken(auth.client, TOKEN), (req, res) => res.send(req.token.sub));
    if (parser === 'before') app.use(parsers);
    app.use(lanyard(auth));
    if (parser === 'after') app.use(parsers);
    app.get('/whoami', (req, res) => res.send(req.auth?.user.sub ?? 'anonymous'));
    app.all('/orders', requireUser(), (req, res, next) => {
      req.auth.fetch(apiUrl).then(async (answer) => res.send((await answer.json()).sub), next);
    });
    app.get('/gold', requireUser(GOLD), (req, res) => res.send(req.auth.user.acr));
    app.post('/echo', (req, res) => res.send(req.body.said));
    return express()
      .set('env', 'test')
      .use(base || '/', app);
  };

export const apps = {
  'Express 5': onExpress(express5),
  'Express 4': onExpress(express4),
};
