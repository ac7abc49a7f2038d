import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { parseEnv } from 'node:util';
import { LanyardError, systemCode } from '../errors.js';

const parse = (text: string): Record<string, string | undefined> => ({ ...parseEnv(text) });

function read(path: string): string {
  const bytes = existsSync(path) ? readFileSync(path) : Buffer.alloc(0);
  // What ">" writes in Windows PowerShell.
  if (bytes.includes(0))
    throw new LanyardError('invalid_config', `${path} is UTF-16, which Node cannot load. Save it as UTF-8.`);
  return bytes.toString();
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
    // Node 20 misreads the line after an indented one. Other loaders do not, and would take what we append over it.
    const present = parse(text.replace(/^[^\S\r\n]+/gm, ''));
    const names = Object.keys(settings);
    const isSet = (name: string) => Boolean(present[name]?.trim());
    const differing = names.filter((name) => isSet(name) && present[name] !== settings[name]);
    const added = (differing.includes('OIDC_ISSUER') ? ['SESSION_SECRET'] : names).filter(
      (name) => !isSet(name),
    );
    const newline = text.includes('\r\n') ? '\r\n' : '\n';
    const lines = added.map((name) => `${name}=${settings[name]}${newline}`).join('');
    const addition = lines && (text === '' || text.endsWith('\n') ? '' : newline) + lines;
    const result = parse(text + addition);
    if (added.some((name) => result[name] !== settings[name])) {
      const fix = 'Look for an indented last line, an unclosed quote or a byte order mark.';
      throw new LanyardError(
        'invalid_config',
        `Node would not read what is added to ${path}, so nothing was. ${fix}`,
      );
    }
    if (addition) appendFileSync(path, addition, { mode: 0o600 });
    return { added, differing };
  } catch (error) {
    if (error instanceof LanyardError) throw error;
    throw new LanyardError('invalid_config', `${path} cannot be read or written (${systemCode(error)}).`);
  }
}
