import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { run, start } from '../support/command.js';
import { scratchFolder } from '../support/programs.js';

function fileWith(text) {
  const file = join(scratchFolder(onTestFinished), '.env');
  writeFileSync(file, text);
  return file;
}

async function launch(file) {
  const args = ['dist/cli/main.js', 'mock', '--port', '0', '--env', file];
  await (await start(process.execPath, args, /API_URL=.*\n/)).stop('SIGINT');
}

async function launchOn(text) {
  const file = fileWith(text);
  await launch(file);
  return { appended: readFileSync(file, 'utf8').slice(text.length) };
}

// Node 20 misreads these lines. A shell and dotenv do not, and take the last value of a name.
test.each([
  ['a line of one space', 'A=1\n \nOIDC_ISSUER=https://id.example\n'],
  ['an indented comment', 'A=1\n  # production\nOIDC_ISSUER=https://id.example\n'],
  ['a tab', '\tOIDC_ISSUER=https://id.example\n'],
])('a real issuer after %s is not overridden', async (_name, text) => {
  expect((await launchOn(text)).appended).not.toContain('OIDC_');
});

test('a session secret after an indented comment is not replaced', async () => {
  const { appended } = await launchOn(
    'A=1\n  # keep\nSESSION_SECRET=the-one-that-seals-all-sessions-so-far\n',
  );
  expect(appended).not.toContain('SESSION_SECRET');
});

test.each([
  ['only a BOM', '\uFEFF'],
  ['a last line of spaces', 'A=1\n  \n'],
])('a file with %s gets settings that Node can read, or is refused untouched', async (_name, text) => {
  // Which of the two depends on the version of Node.
  const file = fileWith(text);
  const refusal = await launch(file).then(
    () => undefined,
    (error) => error.message,
  );
  const { stdout } = await run(process.execPath, [`--env-file=${file}`, '-p', 'process.env.OIDC_ISSUER']);
  if (refusal)
    expect([refusal, readFileSync(file, 'utf8')]).toEqual([
      expect.stringContaining('Node would not read'),
      text,
    ]);
  else expect(stdout).toContain('127.0.0.1');
});
