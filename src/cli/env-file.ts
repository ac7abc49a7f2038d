import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { parseEnv } from 'node:util';
import { LanyardError, systemCode } from '../errors.js';

function read(path: string): string {
  const bytes = existsSync(path) ? readFileSync(path) : Buffer.alloc(0);
  // What ">" writes in Windows PowerShell.
  if (bytes.includes(0))
    throw new LanyardError('invalid_config', `${path} is UTF-16, which Node cannot load. Save it as UTF-8.`);
  return bytes.toString().replace(/^\uFEFF/, '');
}

/**
 * Appends the settings that the file lacks or leaves empty, and gives the names of those that it has with another value.
 * A file for another issuer gets only the session secret: the mock's secret or API must not meet a real provider.
 */
export function addToEnvFile(
  path: string,
  settings: Record<string, string>,
): { added: string[]; differing: string[] } {
  try {
    const text = read(path);
    const present: Record<string, string | undefined> = { ...parseEnv(text) };
    const names = Object.keys(settings);
    const isSet = (name: string) => Boolean(present[name]?.trim());
    const differing = names.filter((name) => isSet(name) && present[name] !== settings[name]);
    const added = (differing.includes('OIDC_ISSUER') ? ['SESSION_SECRET'] : names).filter(
      (name) => !isSet(name),
    );
    const newline = text.includes('\r\n') ? '\r\n' : '\n';
    const lines = added.map((name) => `${name}=${settings[name]}${newline}`).join('');
    if (lines)
      appendFileSync(path, (text === '' || text.endsWith('\n') ? '' : newline) + lines, { mode: 0o600 });
    return { added, differing };
  } catch (error) {
    if (error instanceof LanyardError) throw error;
    throw new LanyardError('invalid_config', `${path} cannot be read or written (${systemCode(error)}).`);
  }
}
