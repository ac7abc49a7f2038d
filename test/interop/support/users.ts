import { randomUUID } from 'node:crypto';

export function newUser() {
  const username = `carol-${randomUUID().slice(0, 8)}`;
  return { username, password: randomUUID(), email: `${username}@example.com`, name: 'Carol Example' };
}
