// Makes one proxied call beside a tool that hooks into outgoing HTTP, and prints what the page got.
import { once } from 'node:events';
import { createServer } from 'node:http';

const [tool, order, way] = process.argv.slice(2);

const api = createServer(({ headersDistinct: { traceparent, tracestate } }, res) =>
  res.end(JSON.stringify({ traceparent, tracestate })),
);
await once(api.listen(0, '127.0.0.1'), 'listening');
const apiUrl = `http://127.0.0.1:${api.address().port}`;

async function trace(options) {
  const { NodeTracerProvider } = await import('@opentelemetry/sdk-trace-node');
  const { UndiciInstrumentation } = await import('@opentelemetry/instrumentation-undici');
  new NodeTracerProvider().register();
  new UndiciInstrumentation(options).enable();
}

const tools = {
  none() {},
  async msw() {
    const [{ http }, { setupServer }] = [await import('msw'), await import('msw/node')];
    setupServer(http.get(`${apiUrl}/7`, () => Response.json('mocked'))).listen({
      onUnhandledRequest: 'bypass',
    });
  },
  async nock() {
    (await import('nock')).default(apiUrl).get('/7').reply(200, '"mocked"');
  },
  tracer: () => trace(),
  'idle tracer': () => trace({ ignoreRequestHook: () => true }),
};

if (order === 'before') await tools[tool]();
const { createAuth } = await import('lanyard-oidc');
const { startMockIssuer } = await import('lanyard-oidc/testing');
if (order === 'after') await tools[tool]();

const mock = await startMockIssuer({ algorithm: 'ES256' });
const baseUrl = 'https://shop.example';
const auth = createAuth({
  ...mock.options,
  baseUrl,
  secret: 'a secret for tests, long enough to be accepted',
  spa: { proxy: { '/api': apiUrl } },
  ...(way === 'fetch' && { fetch }),
});
const headers = { cookie: await mock.signIn(auth), 'x-csrf': '1', ...JSON.parse(process.env.TRACE) };
console.log(await (await auth.handle(new Request(`${baseUrl}/api/7`, { headers }))).text());
process.exit();
