import fc from 'fast-check';
import { createAuth, LanyardError, memoryStore } from 'lanyard-oidc';
import { expect, test, vi } from 'vitest';
import { signedIn } from '../../support/world.js';

/**
 * Three instances share a store and a session. The scheduler orders every store call, every provider request and
 * every answer. Time is simulated, and moves only when nothing else can, so leases and retries take no real time.
 */

const INSTANCES = 3;
const instance = fc.nat(INSTANCES - 1);
const action = fc.oneof(
  { weight: 8, arbitrary: fc.record({ type: fc.constant('call'), instance, api: fc.nat(1) }) },
  { weight: 4, arbitrary: fc.record({ type: fc.constant('kill the access token') }) },
  { weight: 1, arbitrary: fc.record({ type: fc.constant('logout'), instance }) },
  { weight: 1, arbitrary: fc.record({ type: fc.constant('provider outage') }) },
  {
    weight: 2,
    arbitrary: fc.record({ type: fc.constant('store outage'), ms: fc.constantFrom(300, 2000, 12_000) }),
  },
  { weight: 2, arbitrary: fc.record({ type: fc.constant('lose a store reply') }) },
  {
    weight: 2,
    arbitrary: fc.record({
      type: fc.constant('store outage at the next rotation'),
      ms: fc.constantFrom(300, 10_100, 12_030),
    }),
  },
  { weight: 1, arbitrary: fc.record({ type: fc.constant('call as the store comes back'), instance }) },
);
/** Each action starts after that many scheduler steps. */
const script = fc.array(fc.tuple(fc.nat(12), action), { minLength: 4, maxLength: 14 });

/** A provider and APIs as strict as Hydra, behind `fetch`, except that each `resource` has a token of its own. */
function strictProvider(metadata, refreshToken, step) {
  const state = {
    access: {},
    misdelivered: 0,
    refresh: refreshToken,
    answered: new Set(),
    reused: 0,
    revoked: false,
    outages: 0,
  };
  function act(url, { body, headers }) {
    const form = new URLSearchParams(body);
    if (url.includes('openid-configuration')) return Response.json(metadata);
    if (url === metadata.revocation_endpoint) {
      state.revoked ||= form.get('token') === state.refresh;
      return new Response();
    }
    if (url !== metadata.token_endpoint) {
      const resource = new URL(url).searchParams.get('resource');
      const token = headers.authorization.slice('Bearer '.length);
      if (resource && !token.startsWith(resource)) state.misdelivered++;
      return new Response(null, { status: !state.revoked && token === state.access[resource] ? 200 : 401 });
    }
    if (state.outages > 0 && state.outages--) return new Response('down', { status: 503 });
    if (state.answered.has(form.get('refresh_token'))) state.reused++;
    if (state.reused || state.revoked) return Response.json({ error: 'invalid_grant' }, { status: 400 });
    state.answered.add(form.get('refresh_token'));
    state.onRotation?.();
    const resource = form.get('resource');
    [state.access[resource], state.refresh] = [
      `${resource}-${state.answered.size}`,
      `refresh-${state.answered.size}`,
    ];
    return Response.json({
      access_token: state.access[resource],
      refresh_token: state.refresh,
      token_type: 'bearer',
    });
  }
  const fetch = async (url, init) => {
    await step('request');
    const response = act(url, init);
    await step('response');
    return response;
  };
  return { state, fetch };
}

function scheduledStore(inner, step) {
  const faults = { downUntil: 0, lostReplies: 0 };
  const wrap =
    (method) =>
    async (...args) => {
      await step(method);
      if (Date.now() < faults.downUntil) throw new Error('down');
      const result = await inner[method](...args);
      await step(`${method} reply`);
      if (faults.lostReplies > 0 && faults.lostReplies--) throw new Error('done, but the reply was lost');
      return result;
    };
  return { faults, store: Object.fromEntries(Object.keys(inner).map((method) => [method, wrap(method)])) };
}

async function play(scheduler, actions, { options, entry, cookie, metadata, refreshToken, apiUrls }) {
  const step = (label) => scheduler.schedule(Promise.resolve(), label);
  const inner = memoryStore();
  await inner.add(...entry);
  const { faults, store } = scheduledStore(inner, step);
  const { state, fetch } = strictProvider(metadata, refreshToken, step);
  const auths = Array.from({ length: INSTANCES }, () =>
    createAuth({ ...options, store, fetch, onEvent() {} }),
  );
  let [running, logoutBegun, logoutDone] = [0, false, false];
  const problems = [];

  const launch = (work) => {
    running++;
    work()
      .catch((error) => {
        const isEarned =
          error instanceof LanyardError && (error.status === 503 || (logoutBegun && error.status === 401));
        if (!isEarned) problems.push(error);
      })
      .finally(() => running--);
  };
  const call = async (auth, api = 0) => {
    const wasEnded = logoutDone;
    const session = await auth.getSession(cookie);
    if (wasEnded && session) throw new Error('An ended session came back.');
    if (!logoutBegun && !session) throw new Error('A passing fault ended the session.');
    return session?.fetch(apiUrls[api]);
  };
  const tick = async () => {
    await new Promise(setImmediate);
    await (scheduler.count() > 0 ? scheduler.waitNext(1) : vi.advanceTimersToNextTimerAsync());
  };
  const finish = async () => {
    for (let ticks = 0; running > 0; ticks++) {
      if (ticks > 50_000) throw new Error('It never finished.');
      await tick();
    }
  };

  for (const [delay, { type, instance, api, ms }] of actions) {
    for (let i = 0; i < delay && running > 0; i++) await tick();
    if (type === 'call') launch(() => call(auths[instance], api));
    if (type === 'kill the access token') state.access = {};
    if (type === 'provider outage') state.outages++;
    if (type === 'store outage') faults.downUntil = Date.now() + ms;
    if (type === 'store outage at the next rotation') {
      state.onRotation = () => {
        faults.downUntil = Date.now() + ms;
        state.onRotation = undefined;
      };
    }
    if (type === 'call as the store comes back') {
      const back = new Promise((resolve) => setTimeout(resolve, 1)).then(
        () => new Promise((resolve) => setTimeout(resolve, Math.max(0, faults.downUntil - Date.now()))),
      );
      launch(() => back.then(() => call(auths[instance])));
    }
    if (type === 'lose a store reply') faults.lostReplies++;
    if (type === 'logout') {
      logoutBegun = true;
      launch(async () => {
        await auths[instance].handle(
          new Request(`${options.baseUrl}/auth/logout`, { method: 'POST', headers: { cookie } }),
        );
        logoutDone ||= !(await inner.get(entry[0]));
      });
    }
  }
  // Long enough for every outage, lease, back-off and pause to pass.
  launch(() => new Promise((resolve) => setTimeout(resolve, 60_000)));
  await finish();

  Object.assign(state, { access: {}, outages: 0, onRotation: undefined });
  faults.lostReplies = 0;
  let last;
  launch(async () => {
    last = await call(auths[0]);
    await Promise.all(auths.map((auth) => auth.close()));
  });
  await finish();
  expect({ reused: state.reused, problems }).toEqual({ reused: 0, problems: [] });
  expect(state.misdelivered).toBe(0);
  expect(last?.status).toBe(logoutDone ? undefined : 200);
}

const OWN_TOKENS = ['orders', 'billing'].map((resource) => ({
  url: `https://api.example/${resource}`,
  resource,
}));

test.each([
  ['one API', []],
  ['two APIs with tokens of their own', OWN_TOKENS],
])(
  'with %s, no interleaving reuses a refresh token, revives a session or ends one by a passing fault',
  async (_name, apis) => {
    const inner = memoryStore();
    const added = vi.spyOn(inner, 'add');
    const tokens = [];
    const watchingFetch = async (url, init) => {
      const response = await fetch(url, init);
      tokens.push((await response.clone().json()).refresh_token);
      return response;
    };
    const { options, cookie, auth, mock } = await signedIn({ store: inner, fetch: watchingFetch, apis });
    const start = {
      options,
      cookie,
      entry: added.mock.calls.find(([key]) => key.includes(':session:')),
      metadata: await auth.client.metadata(),
      refreshToken: tokens.find(Boolean),
      apiUrls: [0, 1].map((i) => (apis[i] ? `${apis[i].url}?resource=${apis[i].resource}` : mock.apiUrl)),
    };

    const now = Date.now();
    vi.useFakeTimers({ toFake: ['Date', 'setTimeout', 'clearTimeout', 'setInterval', 'clearInterval'] });
    const property = fc.asyncProperty(fc.scheduler(), script, (scheduler, actions) =>
      play(scheduler, actions, start),
    );
    await fc.assert(
      property.beforeEach(() => void vi.clearAllTimers().setSystemTime(now)),
      {
        seed: Number(process.env.SEED ?? 20_260),
        numRuns: Number(process.env.RUNS ?? 300),
        endOnFailure: true,
      },
    );
  },
);
