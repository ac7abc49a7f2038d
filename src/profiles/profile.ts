export type Fields = Readonly<Record<string, unknown>>;

/** `undefined` if nothing shows which it is. */
export type TokenKind = 'access' | 'other' | undefined;

/** An answer of the provider that does not give what was asked for. */
export interface Refusal {
  status: number;
  /** Its `error`, or the empty string. */
  code: string;
  /** Its `error_description`. For matching only, since it may quote a token. */
  description: string;
  /** Its body, trimmed. For matching only. */
  text: string;
  /** It has a `WWW-Authenticate` header. */
  hasChallenge: boolean;
}

export interface Profile {
  name: string;

  /** Issuers that only this vendor can have, without a last slash. */
  issuer?: RegExp;
  /**
   * Recognises the vendor by its metadata. A provider can write anything there, so the choice affects only that
   * provider.
   */
  isMetadata?(metadata: Fields): boolean;
  /** For one exact issuer, another value of `iss` that the vendor documents. */
  issuerAliases?: Readonly<Record<string, string>>;
  /** What to tell the operator if the metadata names another issuer than the options do. */
  issuerHint?: string;
  /** What to tell the operator if none of the published keys has signed a token. */
  unknownKeyHint?: string;
  /** Whether a published key may verify a token with these claims. */
  keyFits(key: Fields, claims: Fields): boolean;

  /** When `refreshTokens: true` adds the scope `offline_access`. */
  offlineAccess: 'always' | 'never' | 'if listed';
  /** What it adds besides. Never `prompt`, which would show a page at every sign-in. */
  refreshTokenParams: Readonly<Record<string, string>>;
  /** What to turn on at the provider, if no refresh token comes. */
  refreshTokenHint?: string;
  /** For an app that lists `offline_access` itself. */
  offlineAccessWarning?: string;
  /** Of all the scopes that the app and its APIs need, those that one sign-in may ask for. */
  signInScopes(scopes: string[]): string[];
  /** Values of `error_description` by which a callback says that the form was left open for too long. */
  expiredFormErrors: readonly string[];

  /** A refresh must name the scopes of the sign-in again. */
  refreshRepeatsScopes: boolean;
  /** Scopes of the session that must be in any `scope` that a refresh sends. */
  refreshKeepsScopes: readonly string[];
  /** A refresh can ask for another audience, or for fewer scopes. */
  refreshNarrows: boolean;
  /**
   * Whether this code or refresh token will never work again. In doubt, answer no: a wrong setting hits every session
   * at once, and must not end them.
   */
  isDeadGrant(refusal: Refusal): boolean;
  /** The words of a refusal that is about the client's credentials. */
  blamesClient: RegExp;
  /** What the operator should change, where a refusal's code would mislead. */
  fixFor?(refusal: Refusal): string | undefined;
  /** One API's refresh may be refused with `claims`, which a new sign-in must then ask for. */
  sendsClaimsChallenges: boolean;
  /** A refresh's ID token may have the nonce of the user's sign-in on another device. It is then passed over quietly. */
  sharesNonce: boolean;

  /** The `iss` of its JWT access tokens, if that is not the issuer. */
  accessTokenIssuer?(metadata: Fields): string | undefined;
  /** Tells a signed access token from an ID token, where no header `typ` does. */
  isAccessJwt(claims: Fields): boolean;
  /** The kind that an introspection shows, or the unverified claims of the token that it is about. */
  kindOf(fields: Fields): TokenKind;
  /** An answer of introspection or userinfo that refuses the token, in another way than their specifications say. */
  refusesToken(refusal: Refusal): boolean;
  /** How an access token names a scope that was asked for by this name. */
  scopeInToken(scope: string): string;
  accessTokenRoles(claims: Fields): readonly string[];

  /** The user's roles, among the claims of the ID token and userinfo. */
  userRoles(claims: Fields): readonly string[];
  /** Where the user's claims are up to date. */
  claimsFrom: 'id_token' | 'userinfo' | 'both';
  /** Userinfo takes every good access token, so its 401 is always about the user. */
  userinfoTakesAll: boolean;
  /** Userinfo's claims in the ID token's shape. */
  fromUserinfo(claims: Fields): Fields;
  /** Where userinfo is the one source: whether it would give this claim, so that the claim has gone if it does not. */
  isAtUserinfo(claim: string): boolean;
  /** A session has roles even without the option `roles`. */
  hasRolesByDefault: boolean;
  /** What to tell the operator if userinfo or introspection answers 404. */
  notFoundHint?: string;

  /** How a caller's token is exchanged: by RFC 8693, or as an assertion (RFC 7523) on the caller's behalf. */
  exchangeGrant: 'token-exchange' | 'on-behalf-of';
  /** An exchange was refused for the caller's token, and not for the set-up. Default: as for a dead grant. */
  isDeadSubject?(refusal: Refusal): boolean;

  /** The default of `logout.revoke`. */
  revokesAtLogout: boolean;
  /** What the end-session page does without `id_token_hint`. */
  logoutWithoutHint: 'works' | 'refuses a redirect' | 'fails';
}

/** A vendor's differences from `standard`. */
export type Vendor = Pick<Profile, 'name'> & Partial<Profile>;
