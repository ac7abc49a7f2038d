import { EventEmitter } from 'node:events';
import { fileURLToPath } from 'node:url';
import express, { type Request } from 'express';
import { createAuth, type LanyardEvent, type Session } from 'lanyard-oidc';
import { handleErrors, lanyard, requireUser } from 'lanyard-oidc/express';
import * as z from 'zod';
import type { Settings } from './settings.js';

const HISTORY = 50;

const Data = z.object({ stickers: z.number().default(0) });

type DemoSession = Session<object, object, z.output<typeof Data>>;

export function createDemo({ options, apiUrl, mock }: Settings) {
  const feed = new EventEmitter().setMaxListeners(100);
  const history: (LanyardEvent & { at: number })[] = [];
  let refreshes = 0;
  const auth = createAuth({
    ...options,
    roles: (user) => user.groups,
    claimsFrom: 'userinfo',
    data: Data,
    onEvent(event) {
      if (event.type === 'refresh') refreshes++;
      if (history.push({ ...event, at: Date.now() }) > HISTORY) history.shift();
      feed.emit('event', history.at(-1));
    },
  });

  const callApi = (session: Session) => (apiUrl ? session.json(apiUrl, z.unknown()) : session.userinfo());

  const actions: Record<string, (session: DemoSession) => Promise<string>> = {
    call: async (session) => `The API answered ${JSON.stringify(await callApi(session))}`,
    async sticker(session) {
      const { stickers } = await session.update((data) => ({ stickers: data.stickers + 1 }));
      return `The session now holds ${stickers} of them, sealed in the store.`;
    },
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

  app.post('/actions/staff', requireUser({ role: 'staff' }), (_req, res) => {
    res.json({ message: 'Welcome to the staff room.' });
  });
  for (const [name, action] of Object.entries(actions)) {
    app.post(`/actions/${name}`, requireUser(), async (req: Request, res) => {
      const before = refreshes;
      const message = await action(req.auth as DemoSession);
      res.json({ message, refreshes: refreshes - before });
    });
  }

  return { app: app.use(handleErrors()), auth, feed };
}
