import { LanyardError } from '../errors.js';
import { isObject } from '../support/schema.js';
import { type Http, outage, retryIfReset } from '../transport/http.js';
import { describeUrl, parseUrl } from '../transport/urls.js';

/** Fetches a public JSON document, following redirects within its origin. `fix` says which option leads here. */
export async function fetchDocument(
  http: Http,
  url: URL,
  fix: string,
  redirectsLeft = 3,
): Promise<Record<string, unknown>> {
  const answer = await retryIfReset(() => http.askProvider(url, { headers: { accept: 'application/json' } }));
  if (answer.ok && isObject(answer.json)) return answer.json;

  const location = answer.status >= 300 && answer.status < 400 && answer.headers.get('location');
  const target = location ? parseUrl(location, url) : undefined;
  if (target?.origin === url.origin && redirectsLeft > 0) {
    return fetchDocument(http, target, fix, redirectsLeft - 1);
  }
  if (target) {
    throw new LanyardError(
      'invalid_response',
      `${describeUrl(url)} redirects to ${describeUrl(target)}. ${fix}`,
    );
  }
  if (answer.ok && answer.json !== undefined) {
    throw new LanyardError('invalid_response', `${describeUrl(url)} did not give a JSON object. ${fix}`);
  }
  // This counts as an outage whatever the status, since a proxy before a restarting provider may give any. It may also
  // be a wrong address, so the message says that too.
  const error = outage(answer, answer.ok ? ' without usable JSON' : '');
  if (answer.status < 429) error.message += ` If it lasts: ${fix}`;
  throw error;
}
