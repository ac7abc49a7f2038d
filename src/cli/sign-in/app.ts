/**
 * `lanyard doctor --sign-in` runs a real app for one sign-in. This file is that app. `observe.ts` asks the provider
 * about the resulting session, and `guard-settings.ts` tries its tokens on an API. `report.ts` puts what they saw into
 * words, and `advice.ts` into options.
 */

import { createServer, type Server } from 'node:http';
import { lanyard } from '../../adapters/node.js';
import { send } from '../../adapters/node-bridge.js';
import { LanyardError, systemCode } from '../../errors.js';
import { describeError } from '../../log.js';
import type { Session } from '../../session/session.js';
import { memoryStore } from '../../stores/memory.js';
import { randomId } from '../../support/random.js';
import { isObject } from '../../support/schema.js';
import { parseJson } from '../../transport/body.js';
import type { Fetch } from '../../transport/http.js';
import { asText } from '../../transport/spelling.js';
import { type Auth, createAuth } from '../../web/auth.js';
import { escapeHtml, page } from '../../web/http/responses.js';
import type { AuthOptions } from '../../web/options.js';

const PATIENCE_MS = 10 * 60_000;

/** A good answer of the token endpoint. It holds tokens, so it never leaves this folder. */
export interface Grant {
  answer: Record<string, unknown>;
  clientAuth: 'client_secret_basic' | 'client_secret_post' | 'private_key_jwt' | 'none';
}

function clientAuthOf(form: URLSearchParams, headers: Headers): Grant['clientAuth'] {
  if (headers.has('authorization')) return 'client_secret_basic';
  if (form.has('client_secret')) return 'client_secret_post';
  return form.has('client_assertion') ? 'private_key_jwt' : 'none';
}

type Recording = Pick<DoctorApp, 'grants' | 'clientAuths'>;

function recording({ grants, clientAuths }: Recording, stop?: AbortSignal): Fetch {
  return async (url, init) => {
    const signal = AbortSignal.any([init.signal, stop].flatMap((each) => each ?? []));
    const response = await fetch(url, { ...init, signal });
    const form = new URLSearchParams(typeof init.body === 'string' ? init.body : '');
    const clientAuth = clientAuthOf(form, new Headers(init.headers));
    if (response.ok && (form.has('grant_type') || form.has('token'))) clientAuths.add(clientAuth);
    const answer = response.ok && form.has('grant_type') && parseJson(await response.clone().text());
    if (isObject(answer) && answer.access_token) grants.push({ answer, clientAuth });
    return response;
  };
}

function listen(server: Server, port: number, host: string): Promise<void> {
  return new Promise((resolve, reject) => server.once('error', reject).listen(port, host, resolve));
}

export class DoctorApp {
  readonly grants: Grant[] = [];
  /** Each way in which some endpoint has taken the client's credentials. */
  readonly clientAuths = new Set<Grant['clientAuth']>();
  readonly warnings: string[] = [];
  /** Why the tokens could not be revoked, once `close` has run. */
  revocationProblem: string | undefined;
  /** The code with which the provider has refused the sign-in, if it has. */
  providerError: string | undefined;
  readonly auth: Auth;
  readonly #baseUrl: URL;
  readonly #servers: Server[] = [];
  readonly #sessionIds: string[] = [];
  #hasDeadGrant = false;
  readonly #requests = new Set<unknown>();
  #finish: (outcome: string | LanyardError) => void = () => {};

  constructor(options: Omit<AuthOptions, 'secret' | 'baseUrl'>, baseUrl: URL) {
    this.#baseUrl = baseUrl;
    this.auth = createAuth({
      ...options,
      baseUrl: baseUrl.href,
      secret: randomId(),
      store: memoryStore(),
      // Cookies are shared between ports, and the developer's own app may have one.
      session: { cookieName: 'lanyard-doctor' },
      // So that `revalidate()` is one refresh and nothing else.
      claimsFrom: 'id_token',
      fetch: recording(this),
      onEvent: (event) => {
        if (event.type === 'login') this.#sessionIds.push(event.sessionId);
        if (event.type === 'logout' && event.reason === 'grant_ended') this.#hasDeadGrant = true;
        if (event.type === 'warning' && event.code === 'not_revoked') this.revocationProblem = event.message;
        else if (event.type === 'warning' && event.code !== 'memory_store') this.warnings.push(event.message);
        if (event.type === 'failure' && event.operation === 'revocation')
          this.revocationProblem = describeError(event.error);
      },
      onError: (error, _request, { returnTo }) => {
        // Only the callback of our own sign-in has a `returnTo`. Anything else is a stray request.
        if (returnTo === undefined) return undefined;
        this.providerError = error.providerError;
        this.#finish(error);
        return page(
          error.status,
          'The sign-in failed',
          `<p>${escapeHtml(error.message)}</p>\n<p>The report is in your terminal.</p>`,
        );
      },
    });
  }

  /** For calls that change nothing at the provider, and so may be cut off. */
  fetchUntil(stop: AbortSignal): Fetch {
    return recording(this, stop);
  }

  /** Serves the app, has `invite` show its link, and waits for the user. `undefined` if `stop` comes first. */
  async signIn(invite: (link: string) => void, stop: AbortSignal): Promise<Session | undefined> {
    const outcome = new Promise<string | LanyardError | undefined>((resolve) => {
      this.#finish = resolve;
      const late = new LanyardError(
        'login_failed',
        'No sign-in came back within 10 minutes. If the provider showed an error, check the redirect URI.',
      );
      setTimeout(resolve, PATIENCE_MS, late).unref();
      if (stop.aborted) resolve(undefined);
      stop.addEventListener('abort', () => resolve(undefined));
    });
    await this.#serve();
    invite(this.auth.loginUrl());
    const id = await outcome;
    if (id instanceof LanyardError) throw id;
    return id === undefined ? undefined : this.auth.sessions.get(id);
  }

  async #serve(): Promise<void> {
    const listener = lanyard(this.auth, async (req, res) => {
      if (!req.auth) return send(res, page(404, 'Nothing is here', '<p>Open the link in your terminal.</p>'));
      await send(
        res,
        page(200, 'You are signed in', '<p>The report is in your terminal. You can close this tab.</p>'),
      );
      this.#finish(req.auth.id);
    });
    const { hostname, port, origin } = this.#baseUrl;
    // A browser may take `localhost` for either address. The first must work, and the second may not exist.
    const hosts = hostname.endsWith('localhost') ? ['127.0.0.1', '::1'] : [hostname.replace(/^\[|\]$/g, '')];
    for (const [index, host] of hosts.entries()) {
      const server = createServer((req, res) => this.#track(listener(req, res)));
      this.#servers.push(server);
      await listen(server, Number(port || 80), host).catch((error: unknown) => {
        if (index > 0 && systemCode(error) !== 'EADDRINUSE') return;
        throw new LanyardError(
          'invalid_config',
          `${origin} cannot be served (${systemCode(error)}). Stop the app that is there, or give another --base-url.`,
        );
      });
    }
  }

  #track(request: unknown): void {
    this.#requests.add(request);
    void Promise.resolve(request).finally(() => this.#requests.delete(request));
  }

  /**
   * Stops the app and ends its sessions. It first waits for a callback that is under way, so that those tokens are
   * revoked too.
   */
  async close(revokesAtLogout: boolean): Promise<void> {
    for (const server of this.#servers) server.close();
    await Promise.all(this.#requests);
    for (const server of this.#servers) server.closeAllConnections();
    await this.auth.close({ timeout: 10 });
    for (const id of this.#sessionIds) await this.auth.sessions.end(id);
    await this.auth.close({ timeout: 5 });
    // A refused refresh has ended the session without a revocation, and the access token may still work.
    const left = this.#hasDeadGrant && revokesAtLogout && asText(this.grants.at(-1)?.answer.access_token);
    if (left)
      await this.auth.client.revoke(left).catch((error: LanyardError) => {
        this.revocationProblem = describeError(error);
      });
  }
}
