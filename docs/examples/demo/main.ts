import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { parseArgs } from 'node:util';
import type { LanyardEvent } from 'lanyard-oidc';
import { createDemo } from './app.js';
import { loadSettings } from './settings.js';
import { tour } from './tour.js';

function describe(event: LanyardEvent): string {
  if ('error' in event) return `${event.type}: ${event.error.message}`;
  if (event.type === 'warning') return `warning: ${event.message}`;
  return `${event.type} of ${event.sub}${event.type === 'logout' ? ` (${event.reason})` : ''}`;
}

async function main(): Promise<void> {
  const isTour = parseArgs({ options: { tour: { type: 'boolean' } } }).values.tour;
  // The tour has no browser to sign in with, so it always uses the mock issuer.
  const env = isTour ? { PORT: '0' } : process.env;
  const server = createServer();
  await once(server.listen(Number(env.PORT ?? 3000), '127.0.0.1'), 'listening');
  const baseUrl =
    env.APP_URL?.trim().replace(/\/$/, '') ?? `http://localhost:${(server.address() as AddressInfo).port}`;

  const settings = await loadSettings(env, baseUrl);
  const { app, auth, feed } = createDemo(settings);
  server.on('request', app);
  feed.on('event', (event) => console.log(`   event: ${describe(event)}`));
  console.log(
    `Lanyard demo: ${baseUrl}\n${settings.mock ? 'Mock issuer' : 'Provider'}: ${settings.options.issuer}`,
  );
  if (!settings.mock) console.log(`Register this redirect URI: ${baseUrl}/auth/callback`);

  if (isTour && settings.mock) {
    await tour(baseUrl, settings.mock);
    await auth.close();
    await settings.mock.close();
    server.close().closeAllConnections();
  }
}

main().catch((error) => {
  console.error(
    error.code === 'EADDRINUSE' ? `Port ${error.port} is in use. Set PORT to another.` : error.message,
  );
  process.exit(1);
});
