import { unescape as percentDecode } from 'node:querystring';
import { jwtVerify } from 'jose';
import { oauthError, type State } from './state.js';

function credentials(request: Request, form: URLSearchParams) {
  const basic = /^Basic (.+)$/i.exec(request.headers.get('authorization') ?? '')?.[1];
  if (basic) {
    const [id, secret] = Buffer.from(basic, 'base64').toString().split(':').map(percentDecode);
    return { method: 'client_secret_basic', id, secret };
  }
  const secret = form.get('client_secret');
  return { method: secret === null ? 'none' : 'client_secret_post', id: form.get('client_id'), secret };
}

async function isOurClient(
  { settings, issuer }: State,
  request: Request,
  form: URLSearchParams,
): Promise<boolean> {
  const { clientId, clientSecret, clientAuth } = settings;
  if (typeof clientAuth === 'object') {
    // Hydra accepts no other audience than the token URL.
    const checks = {
      issuer: clientId,
      subject: clientId,
      audience: `${issuer}oauth2/token`,
      requiredClaims: ['exp', 'jti'],
    };
    return jwtVerify(form.get('client_assertion') ?? '', clientAuth.publicKey, checks).then(
      Boolean,
      () => false,
    );
  }
  const { method, id, secret } = credentials(request, form);
  const isProven = method === 'none' ? clientAuth === 'none' : secret === clientSecret;
  return id === clientId && isProven && method === (clientAuth ?? method);
}

/** The form of a request from the registered client, by its registered method, or the refusal. */
export async function clientForm(state: State, request: Request): Promise<URLSearchParams | Response> {
  const form = new URLSearchParams(await request.text());
  if (await isOurClient(state, request, form)) return form;
  return oauthError(401, 'invalid_client', 'Unknown client, wrong secret or another authentication method.');
}
