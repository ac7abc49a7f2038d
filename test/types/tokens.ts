import type { AccessToken, Client, IdToken, RefreshToken, TokenRequirements } from 'lanyard-oidc';

declare const client: Client;
declare const access: AccessToken;
declare const refresh: RefreshToken;
declare const id: IdToken;

client.verifyIdToken(id);
client.verifyAccessToken(access, { audience: 'api' });
client.revoke(refresh);

// @ts-expect-error
client.verifyIdToken(access);
// @ts-expect-error
client.verifyIdToken(refresh);
// @ts-expect-error
client.verifyAccessToken(id, { audience: 'api' });
// @ts-expect-error
client.verifyAccessToken(refresh, { audience: 'api' });
// @ts-expect-error
client.revoke(id);
// @ts-expect-error: the audience is required
client.verifyAccessToken(access, {});
// @ts-expect-error
export const swapped: RefreshToken = access;
// @ts-expect-error
export const bare: string = access;
// @ts-expect-error
export const lookalike: AccessToken = { kind: 'access_token', reveal: () => '', toJSON: () => '' };

export interface OwnRequirements extends TokenRequirements {
  note: string;
}
