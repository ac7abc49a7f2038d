import { requireUser } from '@/lib/auth';

export default async function Office() {
  const { user } = await requireUser({ role: 'staff', returnTo: '/office' });
  return <p>{`The office of ${user.sub}`}</p>;
}
