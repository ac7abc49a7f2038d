import { cleanups } from '../../support/programs.js';
import { startGitea } from './gitea.js';
import { startHydra } from './hydra.js';
import { startKeycloak } from './keycloak.js';
import { requireTools } from './tools.js';

/** Starts the servers once for the whole run. Tests find them with `inject`. */
export default async function setup(project) {
  await requireTools();
  const finished = cleanups();
  const starting = startGitea(finished);
  // All settle before a failure is thrown, so that no server starts after the clean-up.
  const [hydra, keycloak, gitea, strictGitea] = await Promise.allSettled([
    startHydra(finished),
    startKeycloak(finished),
    starting,
    // The first has fetched the program by then.
    starting.then(() => startGitea(finished, { isStrict: true })),
  ]);
  for (const [name, result] of Object.entries({ hydra, keycloak, gitea, strictGitea })) {
    if (result.status === 'rejected') {
      await finished.all();
      throw result.reason;
    }
    project.provide(name, result.value);
  }
  return finished.all;
}
