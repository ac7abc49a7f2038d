import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { Agent, getGlobalDispatcher, setGlobalDispatcher } from 'undici';
import { describe, expect, onTestFinished, test } from 'vitest';
import { times } from '../../support/http.js';
import { MIB, openEventStream, sha256, spaWorld } from '../../support/spa.js';
import { eventually, sleep } from '../../support/time.js';

const CLOSING = 'HTTP/1.1 200 OK\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\n';
const LAST_CHUNK = '0\r\n\r\n';

const textOrFailure = (calling) =>
  calling.then((response) => (response.ok ? response.text() : 'failed')).catch(() => 'failed');

describe('a chunked answer with Connection: close', () => {
  /** The API ends its answer as the path says. */
  async function outcomes() {
    const { api, call } = await spaWorld();
    const endings = {
      whole: (socket) => socket.end(LAST_CHUNK),
      closed: (socket) => socket.end(),
      reset: (socket) => socket.resetAndDestroy(),
    };
    api.mock = undefined;
    api.answer = ({ socket, url }) =>
      socket.write(`${CLOSING}4\r\nhalf\r\n`, () => endings[url.slice('/v1/'.length)](socket));
    const names = Object.keys(endings);
    const all = await times(30, (i) => textOrFailure(call(`/api/orders/${names[i % 3]}`)));
    expect(all).toEqual(await times(30, (i) => (i % 3 === 0 ? 'half' : 'failed')));
  }

  test('is whole only with its last chunk, though the app hides stack frames', async () => {
    const { prepareStackTrace } = Error;
    onTestFinished(() => Object.assign(Error, { prepareStackTrace }));
    Error.prepareStackTrace = (error) => String(error);
    await outcomes();
  });

  test("and so it is under the app's dispatcher, in which calls queue", async () => {
    const before = getGlobalDispatcher();
    onTestFinished(() => setGlobalDispatcher(before));
    const queueing = new Agent({ connections: 2 });
    setGlobalDispatcher({
      dispatch: (call, handler) => (call.path.startsWith('/v1') ? queueing : before).dispatch(call, handler),
    });
    await outcomes();
  });

  test('arrives whole at a slow reader, long after the API has closed', async () => {
    const { api, url, cookie } = await spaWorld();
    const body = randomBytes(8 * MIB);
    api.answer = (_req, res) => {
      res.writeHead(200, { connection: 'close' }).write(body);
      res.end();
    };
    const asking = request(`${url}/api/orders`, { headers: { cookie, 'x-csrf': '1' } });
    const [response] = await once(asking.end(), 'response');
    const chunks = [];
    for await (const chunk of response) await sleep(1, chunks.push(chunk));
    expect(sha256(Buffer.concat(chunks))).toBe(sha256(body));
  });
});

describe.each([
  ['by the dispatcher', {}],
  ['by fetch', { fetch }],
])('%s', (_name, options) => {
  describe.each([
    ['an answer', (_req, res) => res.write('half')],
    ['an event stream', openEventStream],
  ])('%s', (_kind, answer) => {
    async function begun() {
      const made = await spaWorld(options);
      made.api.answer = answer;
      const response = await made.call('/api/orders/7?key=private');
      return { ...made, response, failures: () => made.events.filter(({ type }) => type === 'failure') };
    }

    test('that breaks off after it has begun is reported', async () => {
      const { api, response, failures } = await begun();
      api.calls[0].res.destroy();
      await expect(response.text()).rejects.toThrow();
      const message = `The API at ${api.url}/v1/7 broke off its answer.`;
      expect(failures()).toMatchObject([{ operation: 'request', error: { code: 'api_error', message } }]);
    });

    test('whose reader leaves is not', async () => {
      const { api, response, failures } = await begun();
      await response.body.cancel();
      await eventually(() => expect(api.calls[0].closed).toBe(true));
      expect(failures()).toEqual([]);
    });
  });
});
