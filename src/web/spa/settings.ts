import * as z from 'zod';
import * as option from '../../support/options.js';
import { requireSecure, withoutLastSlash } from '../../transport/urls.js';

/** For pages that run in the browser. Any value turns on `/auth/session`, and a JSON answer to a script's logout. */
export interface SpaOptions {
  /** By path under `baseUrl`: the address to which everything below that path goes, with the session's token. */
  proxy?: Readonly<Record<string, string | undefined>>;
  /** The app's other origins on the same site. They may be a `returnTo`, sign out, and call these routes by CORS. */
  origins?: string | readonly string[];
}

export interface ProxyRule {
  prefix: string;
  target: URL;
}

const PATH = /^(\/(?!\.\.?(\/|$))[\w.~-]+)+\/?$/;

const target = option.url.refine((url) => !url.search && !url.hash, 'must end with its path');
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
    ([path, url]): ProxyRule => ({ prefix: withoutLastSlash(path), target: secure('proxy', url) }),
  );
  return {
    isSpa: read !== undefined,
    /** Longest first. */
    proxy: rules.sort((a, b) => b.prefix.length - a.prefix.length),
    origins: (read?.origins ?? []).map((url) => secure('origins', url).origin),
  };
}
