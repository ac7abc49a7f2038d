import * as z from 'zod';
import * as option from '../../support/options.js';
import { requireSecure, withoutLastSlash } from '../../transport/urls.js';
import { mayPass, type PassingHeaders, passingHeaders } from './proxy-headers.js';

/** For pages that run in the browser. Any value turns on `/auth/session`, and a JSON answer to a script's logout. */
export interface SpaOptions {
  /** By path under `baseUrl`: the address to which everything below that path goes, with the session's token. */
  proxy?: Readonly<Record<string, string | undefined | ProxyTarget>>;
  /** The app's other origins on the same site. They may be a `returnTo`, sign out, and call these routes by CORS. */
  origins?: string | readonly string[];
}

export interface ProxyTarget {
  url: string | undefined;
  /** More names that pass both ways. Never cookies, `Authorization` or hop-by-hop ones. */
  headers?: string | readonly string[];
  /** The only methods that pass. `GET` includes `HEAD`. */
  methods?: string | readonly string[];
}

export interface ProxyRule {
  prefix: string;
  target: URL;
  headers: PassingHeaders;
  methods: readonly string[] | undefined;
}

const PATH = /^(\/(?!\.\.?(\/|$))[\w.~-]+)+\/?$/;

const url = option.url.refine(({ search, hash }) => !search && !hash, 'must end with its path');
const headerName = option.text
  .transform((name) => name.toLowerCase())
  .refine((name) => /^[a-z\d][\w-]*$/.test(name), 'must be the name of one header')
  .refine(
    mayPass,
    'may not be a cookie, a credential, a hop-by-hop header, or one that the proxy sets itself',
  );
const method = option.text
  .transform((name) => name.toUpperCase())
  .refine((name) => /^(?!(TRACE|TRACK|CONNECT)$)[A-Z-]+$/.test(name), 'must be a method such as "GET"');

const target = z.lazy(() =>
  option.objectOr(
    option.group({
      url,
      headers: option.list(headerName).default([]),
      methods: option
        .list(method)
        .refine((names) => names.length > 0, 'must name a method')
        .optional(),
    }),
    url.transform((given) => ({ url: given, headers: [], methods: undefined })),
  ),
);
const origin = option.url.refine((url) => url.href === `${url.origin}/`, 'must be an origin, with no path');

export const spaShape = option.group({
  proxy: z
    .record(z.string(), target, 'must be an object')
    .refine(
      (rules) => Object.keys(rules).every((path) => PATH.test(path)),
      'must have paths such as "/api/orders" for its keys',
    )
    .default({}),
  origins: option.list(origin).default([]),
});

export function spaSettings(read: z.output<typeof spaShape> | undefined, allowInsecureHttp: boolean) {
  const secure = (name: string, url: URL) => requireSecure(`spa.${name}`, url, allowInsecureHttp);
  const rules = Object.entries(read?.proxy ?? {}).map(
    ([path, { url, headers, methods }]): ProxyRule => ({
      prefix: withoutLastSlash(path),
      target: secure('proxy', url),
      headers: passingHeaders(headers),
      methods: methods && [...new Set(methods.flatMap((name) => (name === 'GET' ? [name, 'HEAD'] : name)))],
    }),
  );
  return {
    isSpa: read !== undefined,
    /** Longest first. */
    proxy: rules.sort((a, b) => b.prefix.length - a.prefix.length),
    origins: (read?.origins ?? []).map((url) => secure('origins', url).origin),
  };
}
