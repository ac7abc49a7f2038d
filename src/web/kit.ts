import { LanyardError } from '../errors.js';
import type { Emit } from '../events.js';
import type { BrowserSealer } from '../session/layer.js';
import type { Session } from '../session/session.js';
import { meets, turnAway, type UserRequirements } from './guards/user.js';
import { json, publicMessage, retryHeader } from './http/responses.js';
import type { RouteName, Site } from './http/site.js';
import type { Visit } from './http/visit.js';
import { type Demands, loginUrl, readDemands } from './sign-in/login-url.js';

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

interface Parts {
  site: Site;
  sealer: BrowserSealer;
  emit: Emit;
  serve(route: RouteName, request: Request): Promise<Response>;
  settled(): Promise<void>;
}

export function createKit({ site, sealer, emit, serve, settled }: Parts): Kit {
  return {
    origin: site.origin,
    route(target) {
      const query = target.indexOf('?');
      const path = query < 0 ? target : target.slice(0, query);
      // A proxy or a framework may have taken the base path off.
      const name = site.routeAt(path) ?? (site.basePath ? site.routeAt(site.basePath + path) : undefined);
      return name && ((request) => serve(name, request));
    },
    meets: <S extends Session>(session: S | undefined, demands: Demands): session is S =>
      session !== undefined && meets(session, demands),
    turnAway: (visit, demands) => turnAway(visit, loginUrl(site, sealer, visit.target, demands)),
    loginUrl: (target, demands) => loginUrl(site, sealer, target, demands),
    answerError(error) {
      if (!(error instanceof LanyardError)) throw error;
      emit({ type: 'failure', operation: 'request', error });
      return json(error.status, { error: error.code, message: publicMessage(error) }, retryHeader(error));
    },
    settled,
  };
}

export function kitOf(auth: object): Kit {
  const kit = (auth as { [KIT]?: Kit } | undefined)?.[KIT];
  if (kit) return kit;
  throw new LanyardError('invalid_config', 'lanyard(auth) needs the result of createAuth(options).');
}

/**
 * `requireUser` for every adapter: gives the refusal, or `undefined` to let the request through. `kit` is the one that
 * `lanyard(auth)` left on the request.
 */
export function userGuard(requirements: UserRequirements | undefined) {
  const demands = readDemands(requirements);
  return (kit: Kit | undefined, session: Session | undefined, visit: Visit): Response | undefined => {
    if (kit) return kit.meets(session, demands) ? undefined : kit.turnAway(visit, demands);
    throw new LanyardError(
      'invalid_config',
      'requireUser() found no session middleware. Put lanyard(auth) before it.',
    );
  };
}
