import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const TSX = ['--import', 'tsx'];

/** Runs a command to its end. */
export function run(command, args, { env, ...options } = {}) {
  return new Promise((resolve) => {
    const all = { cwd: ROOT, env: { ...process.env, NO_COLOR: '1', ...env }, maxBuffer: 2 ** 26, ...options };
    execFile(command, args, all, (error, stdout, stderr) =>
      resolve({ code: error ? (error.code ?? 1) : 0, stdout, stderr, output: stdout + stderr }),
    );
  });
}

/** Starts a server process and waits until it prints `ready`. It is ended with the test. */
export async function start(
  command,
  args,
  ready,
  { env, finished = onTestFinished, stopWith = 'SIGKILL', ...options } = {},
) {
  const child = spawn(command, args, {
    cwd: ROOT,
    env: { ...process.env, NO_COLOR: '1', ...env },
    ...options,
  });
  const exited = once(child, 'exit');
  const stop = (signal = stopWith) => {
    child.kill(signal);
    return exited;
  };
  finished(() => stop());
  let output = '';
  const match = await new Promise((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (chunk) => {
        output += chunk;
        if (ready.test(output)) resolve(ready.exec(output));
      });
    }
    child.on('close', () => reject(new Error(`${command} ended before it was ready: ${output}`)));
  });
  return { child, match, stop, output: () => output };
}
