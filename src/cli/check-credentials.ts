import * as openid from 'openid-client';
import { authMethod } from '../client/client-auth.js';
import { describeAnswer, isBadClient, providerFailure } from '../client/failures.js';
import type { ClientSettings } from '../client/options.js';
import { callProvider, type Provider } from '../client/provider.js';
import { randomId } from '../tokens/random.js';
import type { Finding } from './check-provider.js';

/** Presents a made-up code, so nothing is issued: a provider that accepts the client goes on to refuse the code. */
async function probe(provider: Provider, changes: Partial<ClientSettings>) {
  const parameters = {
    code: randomId(),
    code_verifier: randomId(),
    redirect_uri: 'https://app.invalid/auth/callback',
  };
  const answer = await callProvider(
    { ...provider, settings: { ...provider.settings, ...changes } },
    ['token_endpoint'],
    (config) => openid.genericGrantRequest(config, 'authorization_code', parameters),
  );
  const failure = providerFailure(answer);
  if (failure.retryable) throw failure;
  return { said: describeAnswer(answer), isRefused: isBadClient(answer) };
}

export async function checkCredentials(provider: Provider): Promise<Finding[]> {
  const method = authMethod(provider.settings, await provider.discovery.metadata());
  const usesSecret = method.startsWith('client_secret');
  const given = await probe(provider, {});

  if (!given.isRefused) {
    // Some providers look at the code first, and would say the same to anyone.
    const wrong = await probe(provider, usesSecret ? { clientSecret: randomId() } : { clientId: randomId() });
    if (wrong.said !== given.said) return [['ok', `The credentials are accepted with ${method}.`]];
    return [
      ['note', `Not proven: the provider answers ${given.said} to wrong credentials too. Try a sign-in.`],
    ];
  }
  const other = method === 'client_secret_post' ? 'client_secret_basic' : 'client_secret_post';
  if (usesSecret && !(await probe(provider, { clientAuth: other })).isRefused) {
    return [['PROBLEM', `The provider refuses ${method}, but not ${other}. Set clientAuth: '${other}'.`]];
  }
  const fix =
    'Check the client id, its secret or key, and that the client may use the authorization code grant.';
  return [['PROBLEM', `The provider refuses the credentials with ${method} (${given.said}). ${fix}`]];
}
