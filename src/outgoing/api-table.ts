import * as z from 'zod';
import * as option from '../support/options.js';
import { digest } from '../support/random.js';
import { withoutNulls } from '../transport/spelling.js';
import { isUnder } from '../transport/urls.js';

/** An API with a token of its own, which is asked for by `resource` (RFC 8707), `audience` or `scopes`. */
export interface ApiOptions {
  /** The token is sent to this address and to those below it. */
  url: string | undefined;
  resource?: string;
  audience?: string;
  scopes?: string | readonly string[];
}

/** How one API's token is asked for. APIs that ask alike have the same `key`, and share a token. */
export interface ApiGrant {
  key: string;
  parameters: { resource?: string; audience?: string; scope?: string };
}

export interface ApiEntry {
  url: URL;
  /** The rest of its origin is trusted too. */
  coversOrigin: boolean;
  /** Without one, it gets the token of the sign-in. */
  grant?: ApiGrant;
}

export const wholeOrigin = (url: URL): ApiEntry => ({ url, coversOrigin: true });

const ownToken = z.lazy(() =>
  option
    .group({
      url: option.url,
      resource: option.text.optional(),
      audience: option.text.optional(),
      scopes: option.scopeList.default([]),
    })
    .transform(({ url, resource, audience, scopes }): ApiEntry => {
      const parameters = withoutNulls({ resource, audience, scope: scopes.join(' ') || undefined });
      const key = digest(JSON.stringify(parameters)).slice(0, 12);
      return {
        url,
        coversOrigin: false,
        grant: Object.keys(parameters).length > 0 ? { key, parameters } : undefined,
      };
    }),
);

export const apiEntries = option.list(option.objectOr(ownToken, option.url.transform(wholeOrigin)));

/** Which token may go to which address. */
export class ApiTable {
  /** Longest first. */
  readonly #entries: ApiEntry[];

  constructor(entries: ApiEntry[]) {
    this.#entries = entries.toSorted((a, b) => b.url.pathname.length - a.url.pathname.length);
  }

  /** The entry with the longest matching address. Of two alike, the first that was given. */
  find({ origin, pathname }: URL): ApiEntry | undefined {
    const here = this.#entries.filter(({ url }) => url.origin === origin);
    const match = here.find(({ url }) => isUnder(pathname, url.pathname));
    if (match) return match;
    return here.find(({ coversOrigin }) => coversOrigin);
  }
}
