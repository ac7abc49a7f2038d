import type { ApiGrant } from '../../outgoing/api-table.js';
import { type SessionRecord, slotOf } from '../records/format.js';

/**
 * A caller's request to replace one of a session's access tokens. `generation` is that of the token which the caller
 * has.
 */
export interface RefreshRequest {
  id: string;
  /** Without one, it is the token of the sign-in. */
  api: ApiGrant | undefined;
  generation: number;
  /** It is wanted for a check, and no API has refused it. */
  isCheck?: boolean;
}

export const slotName = ({ id, api }: Pick<RefreshRequest, 'id' | 'api'>) => (api ? `${id} ${api.key}` : id);

/** Whether the record has a newer token for this very API. A refresh for another API does not count. */
export function hasNewerToken({ api, generation }: RefreshRequest, record: SessionRecord): boolean {
  return slotOf(record, api?.key).generation !== generation;
}
