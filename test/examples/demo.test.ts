import { expect, test } from 'vitest';
import { Browser } from '../support/browser.js';
import { run, start, TSX } from '../support/command.js';
import { freePort } from '../support/http.js';
import { realWorld } from '../support/oidc-provider.js';

const DEMO = [...TSX, 'docs/examples/demo/main.ts'];

test('the tour walks every step and exits', async () => {
  const { code, output } = await run(process.execPath, [...DEMO, '--tour']);
  expect(output).toContain('50 of 50 calls succeeded. (refreshes: 1)');
  expect(output).toContain('The provider saw 2 refreshes, and no token twice.');
  expect(code).toBe(0);
});

test('the demo runs on the provider that the environment names', async () => {
  const PORT = await freePort();
  const baseUrl = `http://localhost:${PORT}`;
  const { options, answerForms } = await realWorld({ options: { baseUrl } });
  const env = {
    PORT,
    OIDC_ISSUER: options.issuer,
    OIDC_CLIENT_ID: options.clientId,
    OIDC_CLIENT_SECRET: options.clientSecret,
    OIDC_PARAMS: 'prompt=consent',
  };
  await start(process.execPath, DEMO, /Register this redirect URI/, { env });
  const browser = new Browser();
  await answerForms(await browser.go(`${baseUrl}/auth/login`), browser);
  expect((await browser.request(`${baseUrl}/actions/call`, { method: 'POST' })).text).toContain(
    'carol@example.com',
  );
});

test('a missing setting is named', async () => {
  const { code, stderr } = await run(process.execPath, DEMO, {
    env: { PORT: 0, OIDC_ISSUER: 'https://id.example' },
  });
  expect([code, stderr]).toEqual([1, expect.stringContaining('"clientId" is missing')]);
});
