import { parseArgs } from 'node:util';
import { systemCode } from '../errors.js';
import type { MockIssuerOptions } from '../testing/mock/options.js';
import { startMockIssuer } from '../testing/mock-issuer.js';

export async function mock(args: string[]): Promise<number> {
  const { values } = parseArgs({
    args,
    options: {
      port: { type: 'string', default: '4444' },
      profile: { type: 'string' },
      'access-token-ttl': { type: 'string', default: '3600' },
      'backchannel-logout-uri': { type: 'string' },
    },
  });
  const issuer = await startMockIssuer({
    port: Number(values.port),
    profile: values.profile as MockIssuerOptions['profile'],
    accessTokenTtl: Number(values['access-token-ttl']),
    backchannelLogoutUri: values['backchannel-logout-uri'],
  }).catch((error: unknown) => {
    if (!['EADDRINUSE', 'EACCES'].includes(systemCode(error) ?? '')) throw error;
    console.error(`Port ${values.port} is in use, or not allowed. Choose another with --port.`);
  });
  if (!issuer) return 1;

  const stopped = new Promise((resolve) => process.once('SIGINT', resolve).once('SIGTERM', resolve));
  // In the form of an .env file.
  console.log(`# A mock issuer, with the users alice and bob. It accepts any redirect URI. Stop it with Ctrl+C.
OIDC_ISSUER=${issuer.options.issuer}
OIDC_CLIENT_ID=${issuer.options.clientId}
OIDC_CLIENT_SECRET=${issuer.options.clientSecret}
API_URL=${issuer.apiUrl}`);
  await stopped;
  await issuer.close();
  return 0;
}
