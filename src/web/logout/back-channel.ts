import { LanyardError } from '../../errors.js';
import { readForm, single } from '../http/form.js';
import { json, publicMessage } from '../http/responses.js';
import type { Connection } from '../providers/connection.js';

interface Parts {
  connection: Pick<Connection, 'provider' | 'layer'>;
}

/** Back-Channel Logout 1.0, 2.8. A 503 asks the provider to try again. */
export async function backchannelLogout(
  { connection: { provider, layer } }: Parts,
  request: Request,
): Promise<Response> {
  const form = await readForm(request, provider.http.timeoutMs);
  if (!(form instanceof URLSearchParams)) return form;
  try {
    const jwt = single(form, 'logout_token');
    if (!jwt) throw new LanyardError('invalid_token', 'The form needs one logout_token.');
    await layer.logouts.backChannel(jwt);
    return new Response(null, { status: 200, headers: { 'cache-control': 'no-store' } });
  } catch (error) {
    if (!(error instanceof LanyardError)) throw error;
    provider.emit({ type: 'failure', operation: 'backchannel_logout', error });
    const error_description = publicMessage(error);
    if (error.code === 'invalid_token') return json(400, { error: 'invalid_request', error_description });
    return json(503, { error: 'temporarily_unavailable', error_description });
  }
}
