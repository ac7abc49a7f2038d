import { LanyardError, providerDetails } from '../../errors.js';
import type { ApiGrant } from '../../outgoing/api-table.js';
import { type SessionRecord, slotOf } from '../records/format.js';

/** A session's access token that a caller wants replaced. */
export interface RefreshRequest {
  id: string;
  /** Without one, it is the token of the sign-in. */
  api: ApiGrant | undefined;
  generation: number;
  /** It is wanted for a check, and no API has refused it. */
  isCheck?: boolean;
}

export const slotName = ({ id, api }: Pick<RefreshRequest, 'id' | 'api'>) => (api ? `${id} ${api.key}` : id);

/** Whether the record has a newer token for this very API. A refresh for another meets no need but its own. */
export function hasNewerToken({ api, generation }: RefreshRequest, record: SessionRecord): boolean {
  return slotOf(record, api?.key).generation !== generation;
}

export function sessionEnded(why = 'The session has ended.', refusal?: LanyardError): LanyardError {
  return new LanyardError(
    'login_required',
    `${why} The user must sign in again.`,
    refusal && providerDetails(refusal),
  );
}
