import type { Client } from '../client/client.js';
import type { TokenRequirements } from '../incoming/access-token.js';
import type { TokenInfo } from '../provider/introspection.js';
import type { Session } from '../session/session.js';
import type { Auth } from '../web/auth.js';
import { bearerGuard } from '../web/guards/bearer.js';
import type { UserRequirements } from '../web/guards/user.js';
import { visitOf } from '../web/http/visit.js';
import { kitOf, userGuard } from '../web/kit.js';
import { readDemands } from '../web/sign-in/login-url.js';

// Loaded on use, so that this module loads under plain Node, which cannot resolve these names. Adding `.js` is no cure:
// Turbopack then fails to build a route handler that imports `next/navigation.js`.
const nextHeaders = () => import('next/headers');
const nextNavigation = () => import('next/navigation');
const nextServer = () => import('next/server');

type Handler<Req, Context, Extra extends unknown[] = []> = (
  request: Req,
  ...rest: [...Extra, context: Context]
) => Response | Promise<Response>;

/** An `Auth` for the App Router. */
export interface AppRouterAuth<Claims, Userinfo> {
  /** Export these two from `app/auth/[route]/route.ts`. */
  GET(request: Request): Promise<Response>;
  POST(request: Request): Promise<Response>;
  /** In a server component, a server action or a route handler. */
  getSession(): Promise<Session<Claims, Userinfo> | undefined>;
  /** In a server component or action: the session, or a redirect to sign-in. Next does not tell it the page's path. */
  requireUser(requirements?: UserRequirements & { returnTo?: string }): Promise<Session<Claims, Userinfo>>;
  /** Wraps a route handler. Sends a page navigation to sign-in, and answers anything else with 401. */
  withUser<Req extends Request, Context>(
    handler: Handler<Req, Context, [session: Session<Claims, Userinfo>]>,
    requirements?: UserRequirements,
  ): Handler<Req, Context>;
}

export function lanyard<Claims extends object, Userinfo extends object>(
  auth: Auth<Claims, Userinfo>,
): AppRouterAuth<Claims, Userinfo> {
  const kit = kitOf(auth);

  async function serve(request: Request) {
    (await nextServer()).after(kit.settled);
    return kit.route(visitOf(request).target)?.(request) ?? new Response(null, { status: 404 });
  }

  async function getSession() {
    const [{ headers }, { after }] = await Promise.all([nextHeaders(), nextServer()]);
    const cookie = (await headers()).get('cookie');
    // A serverless host freezes the process after the response. A refresh that is still running must be saved first.
    after(kit.settled);
    return auth.getSession(cookie);
  }

  return {
    GET: serve,
    POST: serve,
    getSession,
    async requireUser({ returnTo = '/', ...requirements } = {}) {
      const demands = readDemands(requirements);
      const session = await getSession();
      if (kit.meets(session, demands)) return session;
      return (await nextNavigation()).redirect(kit.loginUrl(returnTo, demands));
    },
    withUser(handler, requirements) {
      const guard = userGuard(requirements);
      return async (request, context) => {
        try {
          const session = await getSession();
          return (
            guard(kit, session, visitOf(request)) ??
            (await handler(request, session as Session<Claims, Userinfo>, context))
          );
        } catch (error) {
          return kit.answerError(error);
        }
      };
    },
  };
}

/** Wraps a route handler for requests with a good bearer token. */
export function requireToken<Req extends Request, Context>(
  client: Client,
  requirements: TokenRequirements,
  handler: Handler<Req, Context, [token: TokenInfo]>,
): Handler<Req, Context> {
  const check = bearerGuard(client, requirements);
  return async (request, context) => {
    const { token, refusal } = await check(request.headers.get('authorization'));
    return token ? handler(request, token, context) : refusal;
  };
}
