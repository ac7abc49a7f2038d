import assert from 'node:assert/strict';
import { appendFileSync, readFileSync } from 'node:fs';
import { memoryStore } from 'lanyard-oidc';
import { rate } from './measure.js';
import { appOn } from './stub-provider.js';

/** Signs users in, and reads each session once. The sessions are also written to a file, to fill other stores from. */
export async function signInCrowd(size, file) {
  const inner = memoryStore();
  let entry;
  const add = (...args) => {
    if (args[3]) entry = args;
    return inner.add(...args);
  };
  const app = appOn({ ...inner, add });
  for (let i = 0; i < size; i++) {
    const cookie = await app.signIn(i);
    assert.ok(await app.auth.getSession(cookie));
    appendFileSync(file, `${JSON.stringify([cookie, ...entry])}\n`);
  }
  return app;
}

/** Gives the cookies of the first `size` users in a file, and puts their sessions in `store` if there is one. */
export async function loadCrowd(file, size, store) {
  const lines = readFileSync(file, 'latin1').trim().split('\n', size);
  const cookies = [];
  await rate(lines.length, 16, (i) => {
    const [cookie, ...entry] = JSON.parse(lines[i]);
    cookies[i] = cookie;
    return store?.add(...entry);
  });
  return cookies;
}
