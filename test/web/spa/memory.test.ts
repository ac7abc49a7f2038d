import { once } from 'node:events';
import { request } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { expect, test } from 'vitest';
import { start } from '../../support/command.js';
import { MIB, startApi } from '../../support/spa.js';
import { sleep } from '../../support/time.js';
import { SECRET, startMock } from '../../support/world.js';

const SIZE = 200 * MIB;
const content = () => Readable.from(Array(200).fill(Buffer.alloc(MIB)));

/** It begins late, so that an app which did not wait for it would have to hold what it is sent. */
async function slowlyCounted(stream) {
  await sleep(1000);
  let size = 0;
  for await (const chunk of stream) size += chunk.length;
  return size;
}

test('a 200 MB upload and download pass in bounded memory', async () => {
  const [mock, api] = [await startMock(), await startApi()];
  const options = JSON.stringify({ ...mock.options, secret: SECRET, spa: { proxy: api.proxy } });
  const { match } = await start(process.execPath, ['test/web/spa/measured-app.js', options], /(http:\S+)\n/);
  const url = match[1];
  const headers = { cookie: await mock.signIn(`${url}/auth/login`), 'x-csrf': '1' };
  const peak = async () => Number(await (await fetch(url)).text());
  const before = await peak();

  let uploaded;
  api.answer = async (req, res) => {
    uploaded = await slowlyCounted(req);
    await pipeline(content(), res);
  };
  const call = request(`${url}/api/orders`, { method: 'PUT', headers });
  const [[response]] = await Promise.all([once(call, 'response'), pipeline(content(), call)]);
  expect([await slowlyCounted(response), uploaded]).toEqual([SIZE, SIZE]);
  // One copy would be more than SIZE. What it does grow by is chunks that wait for the garbage collector.
  expect((await peak()) - before).toBeLessThan(SIZE * 0.75);
});
