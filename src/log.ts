import { LanyardError, operatorNoteOf } from './errors.js';
import { redacted } from './redaction.js';

/** The default log, on stderr: what an operator must see, and none of what any visitor can cause. */

const INTERVAL_MS = 60_000;
const MAX_KINDS = 500;
/** A `providers` function may give any number of providers, so only this many get a line of each kind in a minute. */
const MAX_PROVIDERS = 5;
const logged = new Map<string, { at: number; providers: Set<string | undefined> }>();

/** Writes the line, unless one of this kind was written for this provider within the last minute. */
export function log(kind: string, line: string, provider?: string): void {
  const last = logged.get(kind);
  const recent =
    last && Date.now() - last.at < INTERVAL_MS
      ? last
      : { at: Date.now(), providers: new Set<string | undefined>() };
  if (recent.providers.has(provider) || recent.providers.size >= MAX_PROVIDERS) return;
  if (logged.size >= MAX_KINDS) logged.clear();
  recent.providers.add(provider);
  logged.set(kind, recent);
  console.error(`lanyard: ${line}`);
}

/** For our tests, which share a process. */
export const forgetLogged = () => logged.clear();

/** What one of the app's own functions threw, with the place where it did. */
export function describeCause(cause: unknown): string | undefined {
  if (cause === undefined) return undefined;
  if (!(cause instanceof Error))
    return typeof cause === 'string' ? redacted(cause) : `a value of the type ${typeof cause}`;
  // The stack begins with the message, which may have lines that look like its own.
  const frames = String(cause.stack).replace(cause.message, '');
  const place = /^ +(at [^\p{C}?]*:\d+\)?)$/mu.exec(frames)?.[1];
  return `${redacted(`${cause.name}: ${cause.message}`)}${place ? ` (${place})` : ''}`;
}

/** All that is known of an error, on one line. */
export function describeError({ message, providerMessage, cause }: LanyardError): string {
  const said =
    providerMessage && !message.includes(providerMessage) ? ` The provider says: ${providerMessage}` : '';
  const because = cause instanceof LanyardError ? describeError(cause) : describeCause(cause);
  return `${message}${said}${because ? ` Cause: ${because}` : ''}`;
}

/**
 * The topic under which the default log shows an error. `undefined` if it is not shown, as a visitor may have caused
 * it.
 */
export function logTopicOf(error: LanyardError): string | undefined {
  return operatorNoteOf(error)?.topic ?? (error.status >= 500 ? (error.providerError ?? '') : undefined);
}
