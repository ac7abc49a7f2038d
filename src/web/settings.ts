import { getHeapStatistics } from 'node:v8';
import * as z from 'zod';
import type { AUTH_ONLY_OPTIONS } from '../client/options.js';
import { LanyardError } from '../errors.js';
import { isStore, type Store } from '../stores/store.js';
import * as option from '../support/options.js';
import { isObject, isSchema, type Schema } from '../support/schema.js';
import { MIB } from '../transport/body.js';
import { withoutNulls } from '../transport/spelling.js';
import { readBaseUrls } from './http/base-urls.js';
import type { OnError } from './http/error-pages.js';
import type { RoutePaths, SiteSettings } from './http/site.js';
import type { AuthOptions } from './options.js';
import { defaultsShape, IDENTITY_OPTIONS, namedSettings, PROVIDER_NAME } from './providers/named-settings.js';
import { type ConnectionSettings, connectionSettings, connectionShape } from './providers/settings.js';
import { spaSettings, spaShape } from './spa/settings.js';

const DAY = 24 * 60 * 60;

const secret = option.text.min(
  32,
  'must have at least 32 characters: make one with "openssl rand -base64 32"',
);
const lifetime = option.seconds.max(400 * DAY, 'is in seconds, and must be at most 400 days');
const route = (path: string) =>
  option.orDefault(
    option.text.regex(/^(\/(?!\.\.?(\/|$))[\w.~-]+)+$/, 'must be a path such as "/auth/login"'),
    path,
  );
const providerName = z.string().regex(PROVIDER_NAME, 'may hold only letters, digits and . _ -, at most 64');

/** One that answers later is checked when it is first used. */
function acceptsEmpty(schema: Schema<object>): boolean {
  const result = isSchema(schema) ? schema['~standard'].validate({}) : {};
  Promise.resolve(result).catch(() => {});
  return !('issues' in result && result.issues);
}

const appShape = {
  baseUrl: z.unknown().optional(),
  trustProxy: option.flag.default(false),
  secret: z.unknown().optional(),
  store: z.custom<Store>(isStore, 'must be a store, such as redisStore(client)').optional(),
  data: option.schema
    .refine(acceptsEmpty, 'must accept {}: make each field optional, or give it a default')
    .optional(),
  cacheBytes: z.number('must be a number of bytes').min(0, 'must not be negative').optional(),
  routes: option
    .group({
      login: route('/auth/login'),
      callback: route('/auth/callback'),
      logout: route('/auth/logout'),
      backchannelLogout: route('/auth/backchannel-logout'),
      frontchannelLogout: route('/auth/frontchannel-logout'),
      session: route('/auth/session'),
    })
    .prefault({}),
  session: option
    .group({
      idleTimeout: lifetime.default(7 * DAY),
      maxAge: lifetime.default(30 * DAY),
      cookieName: option.orUnset(
        option.text.regex(/^[\w.-]{1,64}$/, 'may hold only letters, digits and . _ -'),
      ),
      revalidateEvery: lifetime.optional(),
      maxRoleAge: lifetime.optional(),
    })
    .refine(({ maxRoleAge, revalidateEvery }) => maxRoleAge === undefined || revalidateEvery !== undefined, {
      path: ['maxRoleAge'],
      message: 'needs "session.revalidateEvery", whose checks confirm the roles',
    })
    .prefault({}),
  spa: spaShape.optional(),
  onError: option.callback<OnError>().optional(),
};

const oneShape = option.group({ ...connectionShape, ...appShape } satisfies Record<
  keyof AuthOptions | (typeof AUTH_ONLY_OPTIONS)[number],
  z.ZodType
>);
const severalShape = z.lazy(() =>
  option.group({
    ...defaultsShape,
    ...appShape,
    providers: z.custom<Record<string, unknown> | ((name: string) => unknown)>(
      (value) => typeof value === 'function' || (isObject(value) && Object.keys(value).length > 0),
      'must be an object with at least one provider, or a function',
    ),
    originalProvider: providerName.optional(),
  }),
);

/** An older secret may be unset, so that `[process.env.NEW, process.env.OLD]` outlives a rotation. */
function readSecrets(given: unknown): readonly [string, ...string[]] {
  const [first, ...older]: unknown[] = Array.isArray(given) ? given : [given];
  const read = (name: string, value: unknown) => option.readOption(name, secret, value);
  return [
    read('secret', first),
    ...older.flatMap((value, i) => (value ? [read(`secret.${i + 1}`, value)] : [])),
  ];
}

type Read = z.output<z.ZodObject<typeof appShape & typeof defaultsShape>>;

/** A route of a feature that is off is not served, so that it cannot shadow one of the app's own. */
function servedRoutes({ routes, spa }: Read, frontChannel: boolean): RoutePaths {
  const { frontchannelLogout, session, ...always } = routes;
  const served = { ...always, ...(frontChannel && { frontchannelLogout }), ...(spa && { session }) };
  const paths = Object.values(served);
  if (new Set(paths).size < paths.length)
    throw option.badOption('routes', 'must have a different path for each');
  return served;
}

function appSettings(read: Read, given: unknown, frontChannel: boolean, named: SiteSettings['named']) {
  const { trustProxy, store, data, session, onError, onEvent, timeout } = read;
  return {
    routes: servedRoutes(read, frontChannel),
    cacheBytes: read.cacheBytes ?? Math.min(64 * MIB, getHeapStatistics().heap_size_limit / 8),
    logout: read.logout,
    ...spaSettings(read.spa, read.allowInsecureHttp),
    unset: option.unsetWarnings(
      'createAuth',
      given,
      ['maxAge', 'idleTimeout', 'revalidateEvery', 'maxRoleAge'].map((name) => `session.${name}`),
    ),
    named,
    trustProxy,
    store,
    data,
    session,
    onError,
    onEvent,
    timeout,
  };
}

function readSeveral(options: Record<string, unknown>) {
  const misplaced = IDENTITY_OPTIONS.find((name) => options[name] !== undefined);
  if (misplaced) throw option.badOption(misplaced, 'cannot stand beside "providers": give it to one of them');
  const read = option.readOptions('createAuth', severalShape, withoutNulls(options));
  const { providers, originalProvider: original } = read;
  const settingsOf = (name: string, entry: unknown) => namedSettings(name, entry, options);
  if (typeof providers === 'function') {
    return {
      app: appSettings(read, options, true, { original }),
      providers: { resolve: providers, settingsOf },
    };
  }
  if (original && !Object.hasOwn(providers, original))
    throw option.badOption('originalProvider', 'must name one of "providers"');
  const listed = option.readAll(
    ...Object.entries(providers).map(([name, entry]) => () => {
      option.readOption(`providers.${name}`, providerName, name);
      return { name, settings: settingsOf(name, entry) };
    }),
  );
  const frontChannel = listed.some(({ settings }) => settings.logout.frontChannel);
  return { app: appSettings(read, options, frontChannel, { original }), providers: { listed } };
}

/** How the providers were given. */
export type ProvidersSettings =
  | { only: ConnectionSettings }
  | { listed: { name: string; settings: ConnectionSettings }[] }
  | { resolve(name: string): unknown; settingsOf(name: string, entry: unknown): ConnectionSettings };

function readOne(options: unknown) {
  const read = option.readOptions('createAuth', oneShape, options);
  const only = connectionSettings(read, options);
  return { app: appSettings(read, options, only.logout.frontChannel, undefined), providers: { only } };
}

/** The required options are read side by side, so that an app with no environment at all hears of them all at once. */
export function readAuthOptions(options: unknown) {
  if (!isObject(options)) throw new LanyardError('invalid_config', 'createAuth needs an object of options.');
  const [{ app, providers }, baseUrls, secrets] = option.readAll(
    () => (options.providers === undefined ? readOne(options) : readSeveral(options)),
    () => readBaseUrls(options.baseUrl, options.allowInsecureHttp === true),
    () => readSecrets(options.secret),
  );
  return {
    app: { ...app, baseUrls, hasSeveralHosts: baseUrls.length > 1, secrets },
    providers: providers as ProvidersSettings,
  };
}

export type AppSettings = ReturnType<typeof readAuthOptions>['app'];
