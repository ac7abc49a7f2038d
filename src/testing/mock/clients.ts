import * as z from 'zod';
import { randomId } from '../../support/random.js';
import type { MockSettings } from './options.js';
import { epoch, type Handler, type MockClient, oauthError } from './state.js';

export function configuredClients(settings: MockSettings): Map<string, MockClient> {
  const { clientId, clientSecret, clientAuth, redirectUris, publicClients, backchannelLogoutUri } = settings;
  const clients: MockClient[] = [
    ...publicClients.map((id) => ({
      id,
      secret: undefined,
      auth: 'none' as const,
      redirectUris,
      backchannelLogoutUri,
    })),
    { id: clientId, secret: clientSecret, auth: clientAuth, redirectUris, backchannelLogoutUri },
  ];
  return new Map(clients.map((client) => [client.id, client]));
}

const registration = z.looseObject({
  redirect_uris: z.array(z.string().refine(URL.canParse)).min(1),
  grant_types: z.array(z.string()).optional(),
  backchannel_logout_uri: z.string().refine(URL.canParse).optional(),
  token_endpoint_auth_method: z
    .enum(['client_secret_basic', 'client_secret_post', 'none'])
    .default('client_secret_basic'),
});

/** Dynamic registration (RFC 7591), open to anyone. */
export const register: Handler = async ({ clients }, request) => {
  const { data, error } = registration.safeParse(await request.json().catch(() => undefined));
  if (!data) {
    return error.issues[0]?.path[0] === 'redirect_uris'
      ? oauthError(400, 'invalid_redirect_uri', '"redirect_uris" must be a list of URLs.')
      : oauthError(
          400,
          'invalid_client_metadata',
          'Post JSON with valid fields, whose auth method is a secret or "none".',
        );
  }
  const { redirect_uris: redirectUris, token_endpoint_auth_method: auth } = data;
  const id = `mock-client-${randomId()}`;
  const secret = auth === 'none' ? undefined : randomId();
  clients.set(id, {
    id,
    secret,
    auth,
    redirectUris,
    grantTypes: data.grant_types,
    backchannelLogoutUri: data.backchannel_logout_uri,
  });
  const issued = {
    client_id: id,
    client_id_issued_at: epoch(),
    client_secret: secret,
    client_secret_expires_at: secret === undefined ? undefined : 0,
  };
  return Response.json({ ...data, ...issued }, { status: 201 });
};
