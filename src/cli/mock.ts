import { parseArgs } from 'node:util';
import { LanyardError, systemCode } from '../errors.js';
import { type MockIssuerOptions, type MockUser, userNamed } from '../testing/mock/options.js';
import { startMockIssuer } from '../testing/mock-issuer.js';

/** `carol` or `carol:staff,admin`. */
function readUser(typed: string): MockUser {
  const [, name, groups = ''] = /^\s*([^\s:]+)\s*(?::(.*))?$/.exec(typed) ?? [];
  if (!name)
    throw new LanyardError('invalid_config', '--user needs a name and any groups, as in carol:staff,admin.');
  return { ...userNamed(name), groups: groups.split(/[\s,]+/).filter(Boolean) };
}

export async function mock(args: string[]): Promise<number> {
  const { values } = parseArgs({
    args,
    options: {
      port: { type: 'string', default: '4444' },
      profile: { type: 'string' },
      'access-token-ttl': { type: 'string', default: '3600' },
      'backchannel-logout-uri': { type: 'string' },
      user: { type: 'string', multiple: true },
    },
  });
  const users = values.user?.map(readUser);
  const issuer = await startMockIssuer({
    users,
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
  console.log(`# A mock issuer, with the users ${users?.map(({ sub }) => sub).join(', ') ?? 'alice and bob'}. It accepts any redirect URI. Stop it with Ctrl+C.
OIDC_ISSUER=${issuer.options.issuer}
OIDC_CLIENT_ID=${issuer.options.clientId}
OIDC_CLIENT_SECRET=${issuer.options.clientSecret}
API_URL=${issuer.apiUrl}`);
  await stopped;
  await issuer.close();
  return 0;
}
