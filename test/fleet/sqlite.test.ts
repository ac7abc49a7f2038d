import { sqliteStore } from 'lanyard-oidc/sqlite';
import { describe } from 'vitest';
import { drivers, startSqlite } from '../support/sqlite.js';
import { fleetScenarios } from './scenarios.js';

describe(`a fleet on one SQLite file, through ${Object.keys(drivers).join(' and ')}`, () => {
  fleetScenarios(startSqlite, Object.keys(drivers), ({ admin }) => sqliteStore(admin));
});
