import { postgresStore } from 'lanyard-oidc/postgres';
import { describe } from 'vitest';
import { initdb, startPostgres } from '../support/postgres.js';
import { fleetScenarios } from './scenarios.js';

describe.skipIf(!initdb)('a fleet on PostgreSQL', () => {
  fleetScenarios(startPostgres, ['pg'], ({ admin }) => postgresStore(admin));
});
