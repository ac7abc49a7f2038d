import { LanyardError } from '../errors.js';
import type { Session } from '../session/session.js';
import type { App } from './app.js';
import { type Demands, loginUrl, meets, turnAway, type Visit } from './guard.js';
import { json, publicMessage, retryHeader } from './responses.js';
import { serveRoute } from './routes.js';

/** What adapters need of an `Auth` beyond its public face. */
export interface Kit {
  /** The public origin, for building a `Request`. */
  origin: string;
  /** The handler for this path and query, if it is one of our routes. */
  route(target: string): ((request: Request) => Promise<Response>) | undefined;
  meets<S extends Session>(session: S | undefined, demands: Demands): session is S;
  turnAway(visit: Visit, demands: Demands): Response;
  loginUrl(target: string, demands: Demands): string;
  /** For frameworks that ignore `error.status`. Anything but a `LanyardError` is thrown again. */
  answerError(error: unknown): Response;
  /** Settles when the work that requests left running is done. */
  settled(): Promise<void>;
}

/** Registered, so that an adapter and an `Auth` from two copies of this module still fit. */
export const KIT = Symbol.for('lanyard-oidc.kit');

export function createKit(app: App): Kit {
  const { site } = app;
  return {
    origin: site.origin,
    route(target) {
      const query = target.indexOf('?');
      const path = query < 0 ? target : target.slice(0, query);
      // A proxy or a framework may have taken the base path off.
      const name = site.routeAt(path) ?? (site.basePath ? site.routeAt(site.basePath + path) : undefined);
      return name && ((request) => serveRoute(app, name, request));
    },
    meets: <S extends Session>(session: S | undefined, demands: Demands): session is S =>
      session !== undefined && meets(session, demands),
    turnAway: (visit, demands) => turnAway(app, visit, demands),
    loginUrl: (target, demands) => loginUrl(app, target, demands),
    answerError(error) {
      if (!(error instanceof LanyardError)) throw error;
      app.provider.emit({ type: 'failure', operation: 'request', error });
      return json(error.status, { error: error.code, message: publicMessage(error) }, retryHeader(error));
    },
    settled: () => app.parts.background.settled(),
  };
}

export function kitOf(auth: object): Kit {
  const kit = (auth as { [KIT]?: Kit } | undefined)?.[KIT];
  if (kit) return kit;
  throw new LanyardError('invalid_config', 'lanyard(auth) needs the result of createAuth(options).');
}

/** For a guard, which finds the kit that `lanyard(auth)` left on the request. */
export function mountedKit(kit: Kit | undefined): Kit {
  if (kit) return kit;
  throw new LanyardError(
    'invalid_config',
    'requireUser() found no session middleware. Put lanyard(auth) before it.',
  );
}
