import { LanyardError } from '../../errors.js';
import { isObject } from '../../support/schema.js';

function fields(name: string, value: unknown): [string, string][] {
  if (Array.isArray(value))
    return value.flatMap((item, i) => fields(typeof item === 'object' ? `${name}[${i}]` : name, item));
  if (!isObject(value)) return typeof value === 'string' ? [[name, value]] : [];
  return Object.entries(value).flatMap(([key, inner]) => fields(name ? `${name}[${key}]` : key, inner));
}

/** Encodes a body again from what a body parser made of it, and corrects `headers` to match. */
export function rebuildBody(parsed: unknown, headers: Headers): RequestInit['body'] {
  const type = headers.get('content-type') ?? '';
  const wasEmpty = !headers.has('transfer-encoding') && !Number(headers.get('content-length'));
  for (const name of ['content-length', 'content-encoding']) headers.delete(name);
  if (parsed instanceof Uint8Array) return parsed;
  // Text is written as UTF-8, whatever it was read from.
  if (type) headers.set('content-type', type.replace(/(;\s*charset=)[^;]*/i, '$1utf-8'));
  if (typeof parsed === 'string') return parsed;
  if (/[/+]json\b/i.test(type) && parsed !== undefined && !wasEmpty) return JSON.stringify(parsed);
  if (/^application\/x-www-form-urlencoded/i.test(type) && isObject(parsed))
    return new URLSearchParams(fields('', parsed));
  if (wasEmpty) return undefined;
  const error = new LanyardError(
    'invalid_config',
    'A body parser has used up this request. Mount Lanyard before it.',
  );
  return new ReadableStream({ start: (controller) => controller.error(error) });
}
