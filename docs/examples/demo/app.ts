import { EventEmitter } from 'node:events';
import { fileURLToPath } from 'node:url';
import express, { type ErrorRequestHandler, type Request } from 'express';
import { createAuth, LanyardError, type LanyardEvent, type Session } from 'lanyard-oidc';
import { lanyard, requireUser } from 'lanyard-oidc/express';
import * as z from 'zod';
import type { Settings } from './settings.js';

const HISTORY = 50;

const showError: ErrorRequestHandler = (error, _req, res, next) => {
  if (error instanceof LanyardError) res.status(error.status).json({ message: error.message });
  else next(error);
};

export function createDemo({ options, apiUrl, mock }: Settings) {
  const feed = new EventEmitter().setMaxListeners(100);
  const history: (LanyardEvent & { at: number })[] = [];
  let refreshes = 0;
  const auth = createAuth({
    ...options,
    onEvent(event) {
      if (event.type === 'refresh') refreshes++;
      if (history.push({ ...event, at: Date.now() }) > HISTORY) history.shift();
      feed.emit('event', history.at(-1));
    },
  });

  const callApi = (session: Session) => (apiUrl ? session.json(apiUrl, z.unknown()) : session.userinfo());

  const actions: Record<string, (session: Session) => Promise<string>> = {
    call: async (session) => `The API answered ${JSON.stringify(await callApi(session))}`,
    async kill(session) {
      if (mock) mock.expireAccessTokens(session.user.sub);
      else await auth.client.revoke(await session.accessToken());
      const caveat = mock ? '' : ' Some providers end the whole grant with it.';
      return `The access token is dead, and the app has not been told.${caveat}`;
    },
    async stampede(session) {
      const results = await Promise.allSettled(Array.from({ length: 50 }, () => callApi(session)));
      return `${results.filter(({ status }) => status === 'fulfilled').length} of 50 calls succeeded.`;
    },
  };

  const app = express();
  app.use(express.static(fileURLToPath(new URL('public', import.meta.url))));
  app.use(lanyard(auth));

  app.get('/state', async (req, res) => {
    const metadata = req.auth && (await auth.client.metadata().catch(() => undefined));
    res.set('cache-control', 'no-store');
    res.json({
      session: req.auth,
      issuer: options.issuer,
      mock: Boolean(mock),
      endSession: metadata?.end_session_endpoint,
    });
  });

  // Everyone sees every event, which is why the demo listens on loopback only.
  app.get('/events', (_req, res) => {
    const write = (event: unknown) => res.write(`data: ${JSON.stringify(event)}\n\n`);
    res.type('text/event-stream').flushHeaders();
    history.forEach(write);
    feed.on('event', write);
    res.on('close', () => feed.off('event', write));
  });

  for (const [name, action] of Object.entries(actions)) {
    app.post(`/actions/${name}`, requireUser(), async (req: Request, res) => {
      const before = refreshes;
      const message = await action(req.auth as Session);
      res.json({ message, refreshes: refreshes - before });
    });
  }

  return { app: app.use(showError), auth, feed };
}
