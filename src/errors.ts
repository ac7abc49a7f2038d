import { shareAcrossCopies } from './copies.js';

const STATUS = {
  invalid_config: 500,
  invalid_data: 400,
  login_failed: 400,
  login_required: 401,
  invalid_token: 401,
  insufficient_scope: 403,
  untrusted_origin: 500,
  provider_rejected: 502,
  invalid_response: 502,
  api_error: 502,
  provider_unavailable: 503,
  store_unavailable: 503,
} as const;

/** What went wrong. Codes are stable; messages are for people and may change. */
export type ErrorCode = keyof typeof STATUS;

export function isErrorCode(code: string): code is ErrorCode {
  return Object.hasOwn(STATUS, code);
}

interface ErrorDetails {
  retryable?: boolean;
  retryAfter?: number;
  upstreamStatus?: number;
  providerError?: string;
  providerMessage?: string;
  cause?: unknown;
}

/** Every failure that Lanyard reports. It never holds a token or a secret. */
export class LanyardError extends Error {
  static {
    shareAcrossCopies(LanyardError, 'LanyardError');
  }

  override readonly name = 'LanyardError';
  readonly code: ErrorCode;
  /** The HTTP status that an app should answer with. */
  readonly status: number;
  /** Whether the same call may succeed later with nothing changed. */
  readonly retryable: boolean;
  /** Seconds to wait before trying again, when known. */
  declare readonly retryAfter?: number;
  /** The status that the provider or the API answered with, when there was an answer. */
  declare readonly upstreamStatus?: number;
  /** The provider's own `error` code, where it gave one. */
  declare readonly providerError?: string;
  /** The provider's own explanation, on one line and with no token or secret. For your log, never for a page. */
  declare readonly providerMessage?: string;

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause });
    this.code = code;
    this.status = STATUS[code];
    this.retryable = details.retryable ?? this.status === 503;
    if (details.retryAfter !== undefined) this.retryAfter = details.retryAfter;
    if (details.upstreamStatus !== undefined) this.upstreamStatus = details.upstreamStatus;
    if (details.providerError !== undefined) this.providerError = details.providerError;
    if (details.providerMessage !== undefined) this.providerMessage = details.providerMessage;
  }

  toJSON(): object {
    return { ...this, message: this.message };
  }
}

/** What the provider has said, for an error that takes the place of this one. */
export function providerDetails({
  providerError,
  providerMessage,
}: Pick<ErrorDetails, 'providerError' | 'providerMessage'>) {
  return { providerError, providerMessage };
}

const operatorNotes = new WeakMap<LanyardError, { topic: string; line: string | undefined }>();

/**
 * Has the default log show an error that it would skip for its status below 500. Use it where the operator can fix the
 * cause, and a visitor cannot produce it at will. It is logged once a minute for each `topic`. `line` replaces the
 * error's message there.
 */
export function forOperator<Thrown>(error: Thrown, topic: string, line?: string): Thrown {
  if (error instanceof LanyardError && !operatorNotes.has(error)) operatorNotes.set(error, { topic, line });
  return error;
}

export const operatorNoteOf = (error: LanyardError) => operatorNotes.get(error);

export function hasCode(error: unknown, code: ErrorCode): error is LanyardError {
  return error instanceof LanyardError && error.code === code;
}

/**
 * The one safe part of a foreign error: a constant such as `ECONNREFUSED`. Errors from fetch, jose and
 * openid-client can hold tokens in their message, `cause` or `payload`, so they are never passed on.
 */
export function systemCode(error: unknown, depth = 3): string | undefined {
  if (typeof error !== 'object' || error === null || depth === 0) return undefined;
  if ('code' in error && typeof error.code === 'string' && /^[A-Z][A-Z_]{2,47}$/.test(error.code)) {
    return error.code;
  }
  return 'cause' in error ? systemCode(error.cause, depth - 1) : undefined;
}

/** Text from outside, made fit for one line of a message. */
export function quoted(text: unknown): string {
  if (typeof text !== 'string') return text === undefined ? 'missing' : 'not a string';
  return `"${text.slice(0, 200).replace(/\p{C}/gu, ' ')}"`;
}
