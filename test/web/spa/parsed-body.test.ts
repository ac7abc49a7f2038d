import { gzipSync } from 'node:zlib';
import express from 'express';
import { lanyard } from 'lanyard-oidc/express';
import { expect, test } from 'vitest';
import { serve } from '../../support/http.js';
import { MIB, scriptOf, sha256, spaWorld } from '../../support/spa.js';

async function behind(...parsers) {
  const { auth, cookie, api } = await spaWorld();
  const call = scriptOf((await serve(express().use(...parsers, lanyard(auth)))).url, cookie);
  const post = async (body, type, more) =>
    (await call('/api/orders', { method: 'POST', body, headers: { 'content-type': type, ...more } })).json();
  return { post, api };
}

test('what a parser has unpacked or decoded reaches the API with headers that describe it', async () => {
  const { post, api } = await behind(express.json(), express.text(), express.raw({ limit: '4mb' }));
  const unpacked = await post(gzipSync('{"a":1}'), 'application/json', { 'content-encoding': 'gzip' });
  expect([unpacked.start, api.calls[0].headers['content-encoding']]).toEqual(['{"a":1}', undefined]);
  expect(await post(Buffer.from('größe', 'latin1'), 'text/plain; charset=iso-8859-1')).toMatchObject({
    start: 'größe',
    type: 'text/plain; charset=utf-8',
  });
  const bytes = Buffer.alloc(2 * MIB, 0xff);
  expect((await post(bytes, 'application/octet-stream')).sha256).toBe(sha256(bytes));
});

test('a body that a parser has used up is an error that names the fix, and nothing is sent', async () => {
  const { post, api } = await behind((req, _res, next) => req.resume().on('end', next));
  expect([await post('--x--', 'multipart/form-data; boundary=x'), api.calls]).toEqual([
    { error: 'invalid_config', message: expect.stringContaining('Mount Lanyard before it') },
    [],
  ]);
});
