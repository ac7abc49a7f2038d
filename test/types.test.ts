import { expect, test } from 'vitest';
import { run } from './support/command.js';

test('the demo and test/types compile against the built declarations, and mixed-up tokens do not', async () => {
  expect(await run('node_modules/.bin/tsc', ['-p', 'test/types'])).toMatchObject({ code: 0, stdout: '' });
});
