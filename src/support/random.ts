import { hash, randomBytes } from 'node:crypto';

/** 256 random bits, as 43 URL-safe characters. */
export function randomId(): string {
  return randomBytes(32).toString('base64url');
}

/** SHA-256, as 43 URL-safe characters. */
export function digest(text: string): string {
  return hash('sha256', text, 'base64url');
}

/** Whether a value has the shape of a `randomId` or a `digest`. */
export function isId(value: unknown): value is string {
  return typeof value === 'string' && /^[\w-]{43}$/.test(value);
}
