import assert from 'node:assert/strict';
import { run } from '../support/command.js';
import { compare, table, whole } from './measure.js';

async function importTime(...names) {
  const script = `const started = performance.now();
    await Promise.all(${JSON.stringify(names)}.map((name) => import(name)));
    console.log(performance.now() - started);`;
  const { code, stdout, stderr } = await run(process.execPath, ['--input-type=module', '-e', script]);
  assert.equal(code, 0, stderr);
  return Number(stdout);
}

export async function imports() {
  const row = table('Import time', 'jose, openid-client, zod and cookie, ms', 'lanyard-oidc, ms', 'Ratio');
  const { base, subject, ratio } = await compare(
    () => importTime('jose', 'openid-client', 'zod', 'cookie'),
    () => importTime('lanyard-oidc'),
  );
  row(whole(base), whole(subject), ratio.toFixed(2));
}
