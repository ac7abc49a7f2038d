import * as z from 'zod';
import { LanyardError } from '../../errors.js';
import * as option from '../../support/options.js';
import { bothSchemas } from '../../support/schema.js';
import { admits } from './login-verdict.js';
import { type ConnectionSettings, connectionSettings, connectionShape } from './settings.js';

export const PROVIDER_NAME = /^[a-z\d][\w.-]{0,63}$/i;

const { issuer, clientId, clientSecret, clientAuth, discoveryUrl, endpoints, tenants, ...defaults } =
  connectionShape;

/** Beside `providers`, these are the defaults of them all. The others say who a client is, and must not be shared. */
export const defaultsShape = defaults;
export const IDENTITY_OPTIONS = Object.keys({
  issuer,
  clientId,
  clientSecret,
  clientAuth,
  discoveryUrl,
  endpoints,
  tenants,
});

const entryShape = z.lazy(() => option.group(connectionShape));

/** One of `providers`. Its options replace the app's, but both `onLogin`s run and both schemas must pass. */
export function namedSettings(
  name: string,
  entry: unknown,
  app: Record<string, unknown>,
): ConnectionSettings {
  try {
    const own = option.readOptions('It', entryShape, entry);
    const shared = Object.fromEntries(Object.keys(defaults).map((key) => [key, app[key]]));
    const given = entry as Record<string, unknown>;
    const set = Object.entries(given).filter(([, value]) => value !== undefined && !option.isBlank(value));
    const inherited = Object.entries(shared).filter(
      ([key]) => key in app && !set.some(([name]) => name === key),
    );
    const logout = { ...(app.logout as object), ...(given.logout as object) };
    const read = option.readOptions('It', entryShape, { ...shared, ...Object.fromEntries(set), logout });
    const { claims, userinfoClaims, onLogin } = shared as Partial<typeof read>;
    return connectionSettings(
      {
        ...read,
        claims: bothSchemas(own.claims, claims),
        userinfoClaims: bothSchemas(own.userinfoClaims, userinfoClaims),
        async onLogin(login) {
          const verdict = await own.onLogin?.(login);
          return admits(verdict) ? onLogin?.(login) : verdict;
        },
      },
      { ...given, ...Object.fromEntries(inherited) },
    );
  } catch (error) {
    if (error instanceof LanyardError) error.message = `The provider "${name}" is wrong. ${error.message}`;
    throw error;
  }
}
