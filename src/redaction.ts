import { unescape as percentDecode } from 'node:querystring';

/** Makes text from outside fit for a log: short, on one line, and with no token or secret in it. */

const MAX_LENGTH = 300;
const MAX_READ = 2_000;
/** So many characters in a row that are also in a secret count as a quotation of it. */
const RUN = 8;
const HIDDEN = '[redacted]';

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };

function unescaped(text: string, layers = 3): string {
  const fromCode = (code: number) => String.fromCharCode(code);
  const next = percentDecode(text)
    .replace(/\\u([\da-f]{4})|&#x([\da-f]{1,4});/gi, (_all, one, other) =>
      fromCode(Number.parseInt(one ?? other, 16)),
    )
    .replace(/&#(\d{1,5});/g, (_all, code) => fromCode(Number(code)))
    .replace(/&(\w{2,4});/g, (all, name) => ENTITIES[name] ?? all)
    .replace(/\\(["\\/])/g, '$1');
  return next === text || layers === 0 ? next : unescaped(next, layers - 1);
}

/** Base64 spells the same bytes in three ways, by where they begin. */
function spellings(secret: string): string[] {
  const bytes = Buffer.from(secret);
  const encoded = [0, 1, 2].flatMap((skip) =>
    (['base64', 'base64url'] as const).map((name) => bytes.subarray(skip).toString(name)),
  );
  const all = [secret, unescaped(secret), secret.replaceAll(' ', '+'), bytes.toString('hex'), ...encoded];
  return all.map((each) => each.toLowerCase());
}

const runsOf = (text: string) =>
  Array.from({ length: text.length - RUN + 1 }, (_, at) => text.slice(at, at + RUN));

/** Long, and not made of words. Providers name apps and requests by UUIDs, so one is hidden only if we sent it. */
function looksLikeToken(run: string): boolean {
  if (run.length < 20 || UUID.test(run)) return false;
  const isWord = (part: string) =>
    part.length < 32 && /^[A-Z]?[a-z]{2,}([A-Z][a-z]{2,})*$|^[A-Za-z]?\d{0,3}$|^[A-Z]{2,12}$/.test(part);
  return !run.split(/[-_/=+]/).every(isWord);
}

/** `secrets` are hidden whole or in part, however they are encoded. `publicText`, such as a client id, may share letters with one. */
export function redacted(
  given: string,
  secrets: readonly string[] = [],
  publicText = '',
): string | undefined {
  // A URL's password goes first, since decoding may put a space in it.
  const text = unescaped(given.slice(0, MAX_READ).replace(/\/\/[^\s/]*@/g, '//')).replace(
    /[\s\p{C}]+/gu,
    ' ',
  );
  const lower = text.replace(/[A-Z]/g, (char) => char.toLowerCase());
  const known = secrets.flatMap(spellings);
  const isSecret = new Uint8Array(text.length);
  runsOf(lower).forEach((run, at) => {
    if (!publicText.toLowerCase().includes(run) && known.some((each) => each.includes(run)))
      isSecret.fill(1, at, at + RUN);
  });
  // A secret that is short, or that is made of public letters, is found whole.
  for (const secret of known.filter((each) => each.length >= RUN / 2))
    for (let at = lower.indexOf(secret); at >= 0; at = lower.indexOf(secret, at + 1))
      isSecret.fill(1, at, at + secret.length);

  const line = text
    .replace(/\S+/g, (word, at: number) =>
      isSecret.subarray(at, at + word.length).includes(1) ? HIDDEN : word,
    )
    .replace(/eyJ[\w.-]+|(?<=(secret|password|token)=)[^\s&]+/gi, HIDDEN)
    .replace(/\/\/\S*@/g, '//')
    .replace(/https?:\/\/[^\s?#]*|[\w+/=~-]+/g, (run) =>
      run.includes('://') ? run.replace(/[\w+=~-]+/g, hideToken) : hideToken(run),
    )
    .trim();
  return (line.length > MAX_LENGTH ? `${line.slice(0, MAX_LENGTH - 1)}…` : line) || undefined;
}

const hideToken = (run: string) => (looksLikeToken(run) ? HIDDEN : run);
