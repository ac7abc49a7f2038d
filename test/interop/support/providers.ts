import { hydraProvider } from './hydra.js';
import { keycloakRealm } from './keycloak.js';

/** For `describe.each`: each server's name, and what makes a provider on it. */
export const PROVIDERS = [
  ['Hydra', () => hydraProvider()],
  ['Keycloak', () => keycloakRealm()],
];
