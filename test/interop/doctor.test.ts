import { beforeAll, describe, expect, test } from 'vitest';
import { run } from '../support/command.js';
import { PROVIDERS } from './support/providers.js';

describe.each(PROVIDERS)('lanyard doctor on %s', (name, makeProvider) => {
  let client;
  beforeAll(async () => {
    client = await (await makeProvider()).addClient({ baseUrl: 'http://localhost:3000' });
  });

  const doctor = (env = {}) =>
    run(process.execPath, ['dist/cli/main.js', 'doctor', client.issuer], {
      env: { OIDC_CLIENT_ID: client.clientId, OIDC_CLIENT_SECRET: client.clientSecret, ...env },
    });

  test('finds no problem with a client as it is registered by default', async () => {
    const { code, output } = await doctor();
    expect(output).toMatch(/^ok +Client: The credentials are accepted/m);
    expect(output).not.toContain(client.clientSecret);
    expect(code).toBe(0);
  });

  test('names a wrong secret', async () => {
    const { code, output } = await doctor({ OIDC_CLIENT_SECRET: 'not the secret' });
    expect(output).toMatch(/^PROBLEM Client: The provider refuses the credentials/m);
    expect(code).toBe(1);
  });

  test('says what offline_access costs, only where it does', async () => {
    const { code, output } = await doctor();
    expect(/^note .*offline_access.*refreshTokens/m.test(output), output).toBe(name === 'Keycloak');
    expect(code).toBe(0);
  });
});
