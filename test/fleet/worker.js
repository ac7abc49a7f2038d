import express from 'express';
import { createAuth } from 'lanyard-oidc';
import { lanyard, requireUser } from 'lanyard-oidc/express';
import * as z from 'zod';
import { openStore } from '../support/open-store.js';

const { options, driver, url, apiUrl, clockAhead = 0 } = JSON.parse(process.argv[2]);
const { now } = Date;
Date.now = () => now() + clockAhead * 1000;

const store = await openStore[driver](url);
const auth = createAuth({
  ...options,
  store,
  data: z.object({ items: z.array(z.string()).default([]) }),
  onEvent() {},
});

/** The process stops itself as its next conditional write returns: a refresh has then just marked its record. */
function freezeAtNextWrite() {
  const { replace } = store;
  store.replace = async (...args) => {
    store.replace = replace;
    const result = await replace(...args);
    console.log('frozen');
    process.kill(process.pid, 'SIGSTOP');
    return result;
  };
}

const server = express()
  .set('env', 'test')
  .use(lanyard(auth))
  .get('/me', requireUser(), (req, res) => res.send(req.auth.user.sub))
  .get('/call', requireUser(), async (req, res) =>
    res.json(await req.auth.json(req.query.url ?? apiUrl, z.unknown())),
  )
  .get('/add/:item', requireUser(), async (req, res) =>
    res.json(await req.auth.update(({ items }) => ({ items: [...items, req.params.item] }))),
  )
  .get('/freeze', (_req, res) => res.send(freezeAtNextWrite()))
  .get('/settle', async (_req, res) => res.send(await auth.close()))
  .listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}`));
