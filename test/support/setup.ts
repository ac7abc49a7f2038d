import { afterAll, afterEach, vi } from 'vitest';
import { forgetLogged } from '../../src/log.js';

// Test files share a process, so each must leave it as it was.
afterEach(() => {
  vi.useRealTimers();
  vi.unstubAllEnvs();
  vi.unstubAllGlobals();
  vi.restoreAllMocks();
  forgetLogged();
});

// Hono's server for Node replaces these two.
const { Request, Response } = globalThis;
afterAll(() => {
  Object.defineProperties(globalThis, { Request: { value: Request }, Response: { value: Response } });
});
