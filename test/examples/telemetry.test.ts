import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { metrics } from '@opentelemetry/api';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT } from '../support/command.js';
import { snippets } from '../support/snippets.js';
import { failure, signedIn } from '../support/world.js';

class Reader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

/** Inside the checkout, so that its imports resolve. */
function importRecipe() {
  const { name, code } = snippets('docs/guides/operations.md').find(({ name }) => name === 'telemetry.ts');
  const folder = join(ROOT, '.scratch/recipes');
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, name), code);
  return import(join(folder, name));
}

test('the OpenTelemetry recipe counts events, and times those that waited for the provider', async () => {
  const reader = new Reader();
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
  onTestFinished(() => metrics.disable());
  const { telemetry } = await importRecipe();

  const { mock, auth, session } = await signedIn({ onEvent: telemetry() });
  mock.delay('token', 0.1);
  mock.expireAccessTokens();
  expect((await session.fetch(mock.apiUrl)).status).toBe(200);
  mock.intercept('token', () => new Response('', { status: 503 }));
  mock.expireAccessTokens();
  await failure(session.fetch(mock.apiUrl));
  await auth.sessions.end(session.id);
  await auth.close();

  const [scope] = (await reader.collect()).resourceMetrics.scopeMetrics;
  const points = (name) => scope.metrics.find(({ descriptor }) => descriptor.name === name).dataPoints;
  const waited = [
    { type: 'login' },
    { type: 'refresh' },
    { type: 'refresh_failed', 'error.type': 'provider_unavailable' },
  ];
  expect(points('lanyard.events').map(({ attributes, value }) => [attributes, value])).toEqual(
    [...waited, { type: 'logout', reason: 'app' }].map((attributes) => [attributes, 1]),
  );
  const waits = points('lanyard.provider.duration');
  expect(waits.map(({ attributes, value }) => [attributes, value.count])).toEqual(
    waited.map((attributes) => [attributes, 1]),
  );
  // In seconds: the refresh was held for a tenth of one, and the test has 60.
  expect(waits[1].value.sum).toBeGreaterThan(0.09);
  expect(waits[1].value.sum).toBeLessThan(60);
});
