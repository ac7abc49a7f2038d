import express from 'express';
import { createAuth } from 'lanyard-oidc';
import { lanyard, requireUser } from 'lanyard-oidc/express';
import * as z from 'zod';
import { openStore } from '../support/open-store.js';

const { options, driver, url, apiUrl } = JSON.parse(process.argv[2]);
const auth = createAuth({ ...options, store: await openStore[driver](url), onEvent() {} });

const server = express()
  .set('env', 'test')
  .use(lanyard(auth))
  .get('/me', requireUser(), (req, res) => res.send(req.auth.user.sub))
  .get('/call', requireUser(), async (req, res) => res.json(await req.auth.json(apiUrl, z.unknown())))
  .get('/settle', async (_req, res) => res.send(await auth.close()))
  .listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}`));
