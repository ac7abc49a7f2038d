import { LanyardError } from '../../errors.js';
import type { Emit } from '../../events.js';
import { readForm, single } from '../http/form.js';
import { json, noSuchProvider, publicMessage } from '../http/responses.js';
import type { Connection } from '../providers/connection.js';
import { type LogoutDelivery, unknownName } from '../providers/logout-delivery.js';

interface Parts {
  delivery: LogoutDelivery;
  emit: Emit;
  timeoutMs: number;
}

const apply = ({ layer }: Connection, jwt: string, receivedAt: number) =>
  layer.logouts.backChannel(jwt, receivedAt);

/** Back-Channel Logout 1.0, 2.8. A 503 asks the provider to try again. */
export async function backchannelLogout(
  { delivery, emit, timeoutMs }: Parts,
  request: Request,
  provider: string | undefined,
): Promise<Response> {
  const form = await readForm(request, timeoutMs);
  if (!(form instanceof URLSearchParams)) return form;
  try {
    const jwt = single(form, 'logout_token');
    if (!jwt) throw new LanyardError('invalid_token', 'The form needs one logout_token.');
    if (await delivery.send(provider, { kind: 'token', text: jwt }, apply))
      return new Response(null, { status: 200, headers: { 'cache-control': 'no-store' } });
    emit({ type: 'failure', operation: 'backchannel_logout', error: unknownName(provider) });
    return noSuchProvider();
  } catch (error) {
    if (!(error instanceof LanyardError)) throw error;
    emit({ type: 'failure', operation: 'backchannel_logout', error, ...(provider && { provider }) });
    const error_description = publicMessage(error);
    if (error.code === 'invalid_token') return json(400, { error: 'invalid_request', error_description });
    return json(503, { error: 'temporarily_unavailable', error_description });
  }
}
