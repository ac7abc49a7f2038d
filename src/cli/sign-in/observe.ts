import { type Client, createClient } from '../../client/client.js';
import type { ClientOptions } from '../../client/options.js';
import { LanyardError } from '../../errors.js';
import { describeError } from '../../log.js';
import type { Profile } from '../../profiles/profile.js';
import type { Provider } from '../../provider/provider.js';
import { redacted } from '../../redaction.js';
import { hasSameValues } from '../../session/checks/claims/values.js';
import type { Session } from '../../session/session.js';
import { isObject } from '../../support/schema.js';
import { isOutageStatus } from '../../transport/http.js';
import { asList, asText } from '../../transport/spelling.js';
import type { Claims } from '../../verify/claims.js';
import { peekPayload } from '../../verify/jwt.js';
import type { DoctorApp, Grant } from './app.js';
import { accepts, type GuardSettings, tryGuardSettings } from './guard-settings.js';

/** What one provider was seen to do. It holds names, and values only under `values`. */
export interface Observations {
  profile: string;
  clientAuth: Grant['clientAuth'];
  /** No endpoint wanted the credentials in another way, so the options can name the method. */
  hasOneAuthMethod?: boolean;
  scopes: readonly string[];
  claims: {
    idToken: string[];
    onlyAtUserinfo: string[];
    /** Why userinfo gave nothing. */
    userinfoProblem?: string;
    /** That was an outage, and says nothing lasting about userinfo. */
    isUserinfoDown?: boolean;
    /** Those that look like roles. */
    roles: Record<'idToken' | 'userinfo' | 'accessToken', string[]>;
    /** Where `roles: true` finds some first. */
    profileFindsRoles?: 'idToken' | 'userinfo';
    /** Where a check would find them: in the ID token of a refresh, or else at userinfo. */
    checkFindsRoles?: 'idToken' | 'userinfo';
    /** The `claimsFrom` to go with `roles`. */
    bestSource: 'id_token' | 'userinfo';
    values?: Claims;
  };
  refresh:
    | { came: false }
    | {
        came: true;
        problem?: string;
        rotates?: boolean;
        bringsIdToken?: boolean;
        killsLastAccessToken?: boolean;
      };
  accessToken: {
    isJwt: boolean;
    introspection: { isKnown: boolean; audience?: readonly string[]; kind?: string; problem?: string };
  } & GuardSettings;
  logout: Record<'endSessionPage' | 'backChannel' | 'frontChannel' | 'sid' | 'revokes', boolean> & {
    revocationFailed?: boolean;
  };
}

const ROLE_LIKE = /role|group|entitlement|permission|(realm|resource)_access/i;
/** These tie a token to a session or to another token. */
const NEVER_SHOWN = /^(sid|nonce|jti|session_state|_claim_sources|\w+_hash)$|token|secret(?![a-z])/i;

const roleLike = (claims: Claims) => Object.keys(claims).filter((name) => ROLE_LIKE.test(name));

function problemOf(error: unknown): string {
  if (error instanceof LanyardError) return describeError(error);
  throw error;
}

/** A provider may put a token into any claim. In one that `holdsIds`, long random text is normal, and only real tokens are hidden. */
function shown(value: unknown, secrets: string[], holdsIds = false): unknown {
  if (typeof value === 'string') {
    const isPlainId =
      holdsIds && /^[\w|-]+$/.test(value) && !secrets.some((secret) => value.includes(secret));
    return isPlainId ? value : (redacted(value, secrets) ?? '');
  }
  if (Array.isArray(value)) return value.map((item) => shown(item, secrets, holdsIds));
  if (!isObject(value)) return value;
  const fields = Object.entries(value).filter(([name]) => !NEVER_SHOWN.test(name));
  return Object.fromEntries(
    fields.map(([name, inner]) => [
      name,
      shown(inner, secrets, holdsIds || name === 'sub' || ROLE_LIKE.test(name)),
    ]),
  );
}

/** Userinfo's claims, or why it gave none. */
async function askUserinfo(client: Client, token: string, sub: string) {
  try {
    const claims: Claims = { ...(await client.userinfo(token)) };
    return claims.sub === sub ? { claims } : { problem: 'Its "sub" is not that of the ID token.' };
  } catch (error) {
    return {
      problem: problemOf(error),
      isDown:
        error instanceof LanyardError &&
        isOutageStatus(error.upstreamStatus ?? error.status) &&
        error.retryable,
    };
  }
}

async function introspection(
  client: Client,
  token: string,
): Promise<Observations['accessToken']['introspection']> {
  try {
    const info = await client.introspect(token);
    if (!info.active) return { isKnown: false };
    return {
      isKnown: true,
      audience: info.aud,
      kind: redacted(asText(info.token_use ?? info.token_type ?? info.typ) ?? ''),
    };
  } catch (error) {
    return { isKnown: false, problem: problemOf(error) };
  }
}

/**
 * Refreshes once, through the session, so that no token is spent twice. `isAlive` tests whether the first access token
 * still works, if there is a way to tell.
 */
async function refresh(
  app: DoctorApp,
  session: Session,
  isAlive: (() => Promise<boolean | undefined>) | undefined,
): Promise<Observations['refresh']> {
  const first = app.grants.at(-1)?.answer ?? {};
  if (!first.refresh_token) return { came: false };
  const error = await session.revalidate().then(
    () => undefined,
    (caught: unknown) => caught,
  );
  const second = app.grants.at(-1)?.answer ?? first;
  // The check also fails for lack of an ID token, which is no fault of the refresh.
  if (error && (second === first || second.id_token)) return { came: true, problem: problemOf(error) };
  const alive = await isAlive?.();
  return {
    came: true,
    rotates: Boolean(second.refresh_token) && second.refresh_token !== first.refresh_token,
    bringsIdToken: Boolean(second.id_token),
    killsLastAccessToken: alive === undefined ? undefined : !alive,
  };
}

/** Where to check for roles. If both sources give the same, userinfo is better: it needs no refresh, and shows a suspension. */
function bestSource(
  profile: Profile,
  newIdToken: Claims,
  userinfo: Claims | undefined,
): 'id_token' | 'userinfo' {
  // While userinfo is down, name the source that gives no roles if it is wrong, and not the one that would keep them.
  if (!userinfo) return profile.claimsFrom === 'id_token' ? 'id_token' : 'userinfo';
  const [inToken, atUserinfo] = [profile.userRoles(newIdToken), profile.userRoles(userinfo)];
  if (atUserinfo.length === 0) return 'id_token';
  if (inToken.length === 0) return 'userinfo';
  return profile.claimsFrom !== 'id_token' && hasSameValues(inToken, atUserinfo) ? 'userinfo' : 'id_token';
}

export async function observe(
  app: DoctorApp,
  session: Session,
  provider: Provider,
  {
    options,
    showsValues,
    stop,
  }: { options: ClientOptions & { clientId: string }; showsValues: boolean; stop: AbortSignal },
): Promise<Observations | undefined> {
  const reading = { ...options, fetch: app.fetchUntil(stop), onEvent() {} };
  const client = createClient(reading);
  const [profile, metadata] = [await provider.profile(), await provider.discovery.metadata()];
  const { answer = {}, clientAuth = 'none' } = app.grants.at(-1) ?? {};
  const access = asText(answer.access_token) ?? '';
  const others = asList([answer.id_token, answer.refresh_token]) ?? [];
  const [idToken, jwt] = [{ ...session.user }, peekPayload(access)];

  const asked = await askUserinfo(client, access, session.user.sub);
  const userinfo = asked.claims ?? {};
  const introspected = await introspection(client, access);
  const guardSettings = await tryGuardSettings(reading, {
    access,
    id: asText(answer.id_token),
    refresh: asText(answer.refresh_token),
    audiences: introspected.audience ?? asList(jwt.aud) ?? [],
  });
  if (stop.aborted) return undefined;
  const byIntrospection = introspected.isKnown
    ? () =>
        client.introspect(access).then(
          ({ active }) => active,
          () => undefined,
        )
    : undefined;
  const byUserinfo = () => accepts(client.userinfo(access));
  const refreshed = await refresh(app, session, asked.claims ? byUserinfo : byIntrospection);
  const last = app.grants.at(-1)?.answer;
  const newIdToken = peekPayload((last !== answer && asText(last?.id_token)) || '');
  const withRoles = (places: Record<'idToken' | 'userinfo', Claims>) =>
    (['idToken', 'userinfo'] as const).find((place) => profile.userRoles(places[place]).length > 0);

  return {
    profile: profile.name,
    clientAuth,
    scopes: session.scopes,
    claims: {
      idToken: Object.keys(idToken).sort(),
      onlyAtUserinfo: Object.keys(userinfo)
        .filter((name) => !(name in idToken))
        .sort(),
      userinfoProblem: asked.problem,
      isUserinfoDown: asked.isDown,
      roles: { idToken: roleLike(idToken), userinfo: roleLike(userinfo), accessToken: roleLike(jwt) },
      profileFindsRoles: withRoles({ idToken, userinfo }),
      checkFindsRoles: withRoles({ idToken: newIdToken, userinfo }),
      bestSource: bestSource(profile, newIdToken, asked.isDown ? undefined : userinfo),
      values: showsValues ? (shown({ ...userinfo, ...idToken }, [access, ...others]) as Claims) : undefined,
    },
    refresh: refreshed,
    accessToken: { isJwt: Object.keys(jwt).length > 0, introspection: introspected, ...guardSettings },
    logout: {
      endSessionPage: metadata.end_session_endpoint !== undefined,
      backChannel: metadata.backchannel_logout_supported === true,
      frontChannel: metadata.frontchannel_logout_supported === true,
      sid: session.sid !== undefined,
      revokes: metadata.revocation_endpoint !== undefined && profile.revokesAtLogout,
    },
  };
}
