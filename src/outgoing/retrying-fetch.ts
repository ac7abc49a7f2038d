import { LanyardError } from '../errors.js';
import { asksForNonce, sendWithProof } from '../provider/dpop.js';
import { discard, type Reply } from '../transport/body.js';
import { describeUrl } from '../transport/urls.js';
import { type Call, redirected } from './call.js';
import type { Credential, TokenSource } from './token-source.js';

const MAX_REDIRECTS = 20;

export type Send<Answer = Response> = (
  url: URL,
  init: RequestInit & { headers: Record<string, string> },
) => Promise<Answer>;

/** Whether an answer means that the access token was refused. */
export type RefusesToken<Answer = Response> = (response: Answer, credential: Credential) => boolean;

export const isUnauthorized = (response: Reply) => response.status === 401 && !asksForNonce(response);

interface Rules<Answer> {
  refuses?: RefusesToken<Answer>;
  /** Whether the token may follow a redirect to this address on the same origin. */
  mayFollow?: (url: URL) => boolean;
}

function sendOnce<Answer extends Reply>(
  send: Send<Answer>,
  call: Call,
  credential: Credential | undefined,
): Promise<Answer> {
  const sendWith = (headers: Record<string, string>) =>
    // With credentials, the fetch of Node 24.14 and 24.15 throws on a 401 to a stream body.
    send(call.url, { method: call.method, ...call.init, headers, credentials: 'omit' });
  if (!credential) return sendWith(call.headers);
  const { access, dpopKey } = credential;
  if (!dpopKey) return sendWith({ authorization: `Bearer ${access.token.reveal()}`, ...call.headers });
  return sendWithProof(dpopKey, access.token, call, (proof) => sendWith({ ...proof, ...call.headers }));
}

/**
 * Follows redirects itself, so that it decides where the token goes. Once a call has left its origin, no later hop gets
 * the token, not even one that comes back.
 */
async function sendAndFollow<Answer extends Reply>(
  send: Send<Answer>,
  first: Call,
  credential: Credential,
  mayFollow: Rules<Answer>['mayFollow'],
) {
  let call = first;
  let atOrigin = true;
  for (let hops = 0; ; hops++) {
    const response = await sendOnce(send, call, atOrigin ? credential : undefined);
    const next = redirected(call, response);
    if (!next) {
      if (hops > 0) Object.defineProperty(response, 'redirected', { value: true });
      return { response, call, atOrigin };
    }
    discard(response);
    if (hops === MAX_REDIRECTS || call.redirect === 'error') {
      throw new LanyardError(
        'api_error',
        `${describeUrl(first.url)} redirects more often than this call allows.`,
      );
    }
    atOrigin &&= next.url.origin === first.url.origin && (mayFollow?.(next.url) ?? true);
    call = next;
  }
}

/** Sends a call with the source's token. On a 401 it gets a better token and replays the request, once. */
export async function retryingFetch<Answer extends Reply>(
  send: Send<Answer>,
  source: TokenSource,
  first: Call,
  { refuses = isUnauthorized, mayFollow }: Rules<Answer>,
): Promise<Answer> {
  const { signal } = first.init;
  signal?.throwIfAborted();
  let credential = await source.current(signal);
  let next = first;

  for (let isReplay = false; ; isReplay = true) {
    // Only the request that was refused is replayed: a POST that answered with a redirect has taken effect.
    const { response, call, atOrigin } = await sendAndFollow(send, next, credential, mayFollow);
    if (!atOrigin) return response;
    if (!refuses(response, credential)) {
      if (credential.supersededBy) source.noteSupersededTokenWorks();
      return response;
    }
    const { origin } = first.url;
    if (credential.fresh) await source.noteRefusal(credential, origin).catch(() => {});
    if (isReplay) return response;

    const successor = await source.successor(credential, origin, signal).catch((error: unknown) => {
      discard(response);
      throw error;
    });
    if (!successor || !call.replayable) return response;
    discard(response);
    credential = successor;
    next = call;
  }
}
