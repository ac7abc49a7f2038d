import { debug } from './debug.js';
import { LanyardError, operatorNoteOf } from './errors.js';
import { describeCause, describeError, log, logTopicOf } from './log.js';

/** Why a session was ended. */
export type LogoutReason = 'user' | 'app' | 'provider' | 'replaced' | 'grant_ended' | 'identity_changed';

/** Work that can fail with no caller to throw to, or whose failure is answered over HTTP. */
export type Operation =
  | 'discovery'
  | 'id_token'
  | 'introspection'
  | 'revalidation'
  | 'revocation'
  | 'logout'
  | 'backchannel_logout'
  | 'frontchannel_logout'
  | 'providers'
  | 'request'
  | 'store';

/** Something that works, but probably not as the operator wants. */
export type WarningCode =
  | 'api_tokens'
  | 'backlog_full'
  | 'is_access_token'
  | 'is_dead_grant'
  | 'memory_store'
  | 'no_effect'
  | 'no_refresh_token'
  | 'not_revoked'
  | 'offline_access'
  | 'origin_mismatch'
  | 'roles'
  | 'unreadable_data'
  | 'unreadable_session'
  | 'unset_option'
  | 'userinfo_refused'
  | 'wide_token';

/** What `onEvent` receives. No event holds a token or a secret. */
export type LanyardEvent = {
  /** With `providers`, the name of the one that it is about. */
  provider?: string;
} & (
  | ({ type: 'login'; sessionId: string; sub: string } & Timed)
  | ({ type: 'login_failed'; error: LanyardError } & Timed)
  | ({ type: 'refresh'; sessionId: string; sub: string; rotated: boolean } & Timed)
  | ({ type: 'refresh_failed'; sessionId: string; sub: string; error: LanyardError } & Timed)
  | { type: 'logout'; sessionId: string; sub: string; reason: LogoutReason }
  | ({ type: 'failure'; operation: Operation; error: LanyardError } & Timed)
  | { type: 'warning'; code: WarningCode; message: string }
);

interface Timed {
  /** The seconds that it took, if it waited for the provider. */
  duration?: number;
}

export type Emit = (event: LanyardEvent) => void;

/** No visitor can make these fail, so the default log shows their failures whatever the status. */
const OWN_WORK: readonly Operation[] = ['id_token', 'revalidation', 'revocation'];

function describe(event: LanyardEvent, words?: string): string {
  const at = event.provider === undefined ? '' : ` at "${event.provider}"`;
  if (event.type === 'warning') return `${event.code}${at}: ${event.message}`;
  const operation = 'operation' in event ? ` of ${event.operation}` : '';
  if ('error' in event)
    return `${event.type}${operation}${at} (${event.error.code}): ${words ?? describeError(event.error)}`;
  return `${event.type}${at} of the session ${event.sessionId}${'reason' in event ? `, by ${event.reason}` : ''}`;
}

function logOperatorFaults(event: LanyardEvent): void {
  if (event.type === 'warning') log(event.message, describe(event));
  if (!('error' in event)) return;
  const operation = 'operation' in event ? event.operation : undefined;
  const topic = logTopicOf(event.error) ?? OWN_WORK.find((each) => each === operation);
  if (topic === undefined) return;
  const kind = [event.type, operation, event.error.code, topic].join();
  log(kind, describe(event, operatorNoteOf(event.error)?.line), event.provider);
}

/** A listener that throws or rejects cannot disturb the work that it listens to. */
export function createEmitter(
  listener: (event: LanyardEvent) => unknown = logOperatorFaults,
  provider?: string,
): Emit {
  const deliver = async (event: LanyardEvent) => {
    if (provider) event.provider = provider;
    debug?.(describe(event));
    return listener(event);
  };
  return (event) => {
    deliver(event).catch((cause: unknown) =>
      log(
        'onEvent',
        `onEvent: The listener threw on a "${event.type}" event. Cause: ${describeCause(cause)}`,
      ),
    );
  };
}

/** Gives events the `duration` from now on. */
export function timed(emit: Emit): Emit {
  const started = performance.now();
  return (event) => {
    emit(Object.assign(event, { duration: Math.round(performance.now() - started) / 1000 }));
  };
}

/** A `catch` handler for work whose failure must not reach a caller. */
export function reportAs(emit: Emit, operation: Operation): (error: unknown) => undefined {
  return (error) => {
    if (error instanceof LanyardError) emit({ type: 'failure', operation, error });
    else log(operation, `${operation}: Unexpected ${error instanceof Error ? error.name : 'failure'}.`);
    return undefined;
  };
}

export type WarnOnce = (code: WarningCode, ...messages: string[]) => void;

/** For a warning about the set-up, which would otherwise come with every sign-in or session. */
export function onceEach(emit: Emit): WarnOnce {
  const given = new Set<string>();
  return (code, ...messages) => {
    for (const message of messages) {
      if (!given.has(message)) emit({ type: 'warning', code, message });
      given.add(message);
    }
  };
}
