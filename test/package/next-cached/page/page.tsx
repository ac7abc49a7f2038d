import { requireUser } from '@/lib/auth';
import { calls } from '../calls';

export default async function Page() {
  return <p>{await calls(await requireUser())}</p>;
}
