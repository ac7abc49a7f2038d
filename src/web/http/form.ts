import { KIB, readText } from '../../transport/body.js';
import { json } from './responses.js';

const MAX_FORM_BYTES = 512 * KIB;

/** The fields of a form post, or the response that refuses it. */
export async function readForm(request: Request, timeoutMs: number): Promise<URLSearchParams | Response> {
  const body = await readText(request, MAX_FORM_BYTES, timeoutMs).catch(
    () => ({ problem: 'unreadable' }) as const,
  );
  if ('text' in body) return new URLSearchParams(body.text);
  const status = { 'too large': 413, 'too slow': 408, unreadable: 400 }[body.problem];
  return json(status, { error: 'invalid_request', error_description: `The form is ${body.problem}.` });
}

/** A parameter that must come exactly once (RFC 6749, 3.1). */
export function single(parameters: URLSearchParams, name: string): string | undefined {
  const values = parameters.getAll(name);
  return values.length === 1 ? values[0] : undefined;
}
