import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { cleanups, scratchFolder } from '../support/programs.js';
import { install, pack, succeed } from './install.js';
import { writeFiles } from './recipes.js';

const TOOLS = [
  'msw@2.15.0',
  'nock@14.0.17',
  '@opentelemetry/api@1.9.1',
  '@opentelemetry/sdk-trace-node@2.12.2',
  '@opentelemetry/instrumentation-undici@0.33.0',
];
const TRACE = { traceparent: `00-${'a'.repeat(32)}-${'b'.repeat(16)}-01`, tracestate: 'page=1' };

const finished = cleanups();
let cwd;
beforeAll(async () => {
  cwd = scratchFolder(finished);
  writeFiles(cwd, { 'package.json': { private: true, type: 'module' } });
  copyFileSync(join(import.meta.dirname, 'instrumented-app.js'), join(cwd, 'app.js'));
  await install(cwd, await pack(cwd), ...TOOLS);
});
afterAll(finished.all);

describe.each(['20.19.0', '26'])('the proxy on Node %s', (version) => {
  let node;
  beforeAll(async () => {
    const asked = ['-y', '-p', `node@${version}`, '-c', 'node -p process.execPath'];
    node = (await succeed('npx', asked, { cwd })).stdout.trim();
  });

  const answerWith = async (...args) =>
    JSON.parse(
      (await succeed(node, ['app.js', ...args], { cwd, env: { TRACE: JSON.stringify(TRACE) } })).stdout,
    );

  test.each([
    ['msw', 'before'],
    ['msw', 'after'],
    ['nock', 'before'],
    ['nock', 'after'],
  ])('is seen by %s, set up %s Lanyard is loaded', async (...args) => {
    expect(await answerWith(...args)).toBe('mocked');
  });

  test.each(['dispatcher', 'fetch'])("sends only the tracer's traceparent, by the %s", async (way) => {
    expect(await answerWith('tracer', 'before', way)).toEqual({
      traceparent: [expect.stringMatching(/^00-(?!a{32})/)],
    });
  });

  test.each(['none', 'idle tracer'])("sends the caller's, with %s", async (tool) => {
    expect(await answerWith(tool, 'before')).toEqual({
      traceparent: [TRACE.traceparent],
      tracestate: [TRACE.tracestate],
    });
  });
});
