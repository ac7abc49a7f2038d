import { cleanups } from '../../support/programs.js';
import { startHydra } from './hydra.js';
import { startKeycloak } from './keycloak.js';
import { requireTools } from './tools.js';

/** Starts both servers once for the whole run. Tests find them with `inject`. */
export default async function setup(project) {
  await requireTools();
  const finished = cleanups();
  // Both settle before a failure is thrown, so that no server starts after the clean-up.
  const [hydra, keycloak] = await Promise.allSettled([startHydra(finished), startKeycloak(finished)]);
  for (const [name, result] of Object.entries({ hydra, keycloak })) {
    if (result.status === 'rejected') {
      await finished.all();
      throw result.reason;
    }
    project.provide(name, result.value);
  }
  return finished.all;
}
