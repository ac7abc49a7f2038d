import type { Credentials } from '../provider/client-auth.js';
import { describeAnswer, isBadClient, providerFailure } from '../provider/failures.js';
import { presentCode } from '../provider/grants.js';
import type { Provider } from '../provider/provider.js';
import { otherMethod } from '../provider/secret-methods.js';
import { randomId } from '../support/random.js';
import type { Finding } from './findings.js';

type Method = Credentials['clientAuth'];

const nameOf = (method: Method) => (typeof method === 'object' ? 'private_key_jwt' : method);
const isSecretMethod = (method: Method) =>
  method === 'client_secret_post' || method === 'client_secret_basic';

/** Presents a made-up code, so nothing is issued: a provider that accepts the client goes on to refuse the code. */
async function probe(provider: Provider, changes: Partial<Credentials>) {
  const parameters = {
    code: randomId(),
    code_verifier: randomId(),
    redirect_uri: 'https://app.invalid/auth/callback',
  };
  const answer = await presentCode(
    { ...provider, settings: { ...provider.settings, ...changes } },
    parameters,
  );
  const profile = await provider.profile();
  const failure = providerFailure(answer, profile);
  if (failure.retryable) throw failure;
  return { said: describeAnswer(answer), isRefused: isBadClient(answer, profile) };
}

/**
 * Repeats the probe with wrong credentials. Some providers check the code before the client, and then an answer that
 * does not change proves nothing.
 */
async function confirm(provider: Provider, clientAuth: Method, said: string): Promise<Finding[]> {
  const forged = isSecretMethod(clientAuth) ? { clientSecret: randomId() } : { clientId: randomId() };
  const wrong = await probe(provider, { clientAuth, ...forged });
  return wrong.said === said && !wrong.isRefused
    ? [['note', `Not proven: the provider answers ${said} to wrong credentials too. Try a sign-in.`]]
    : [['ok', `The credentials are accepted with ${nameOf(clientAuth)}.`]];
}

export async function checkCredentials(provider: Provider): Promise<Finding[]> {
  const { settings, secretMethods, discovery } = provider;
  const method =
    settings.clientAuth === 'client_secret'
      ? secretMethods.firstChoice('token_endpoint', await discovery.metadata())
      : settings.clientAuth;
  const given = await probe(provider, { clientAuth: method });
  if (!given.isRefused) return confirm(provider, method, given.said);

  if (isSecretMethod(method)) {
    const other = otherMethod(method);
    const { isRefused, said } = await probe(provider, { clientAuth: other });
    if (!isRefused && settings.clientAuth === 'client_secret') return confirm(provider, other, said);
    if (!isRefused) {
      return [
        [
          'PROBLEM',
          `The provider refuses ${method}, but not ${other}. Set clientAuth: '${other}', or leave it out.`,
        ],
      ];
    }
  }
  const fix =
    'Check the client id, its secret or key, and that the client may use the authorization code grant.';
  return [['PROBLEM', `The provider refuses the credentials with ${nameOf(method)} (${given.said}). ${fix}`]];
}
