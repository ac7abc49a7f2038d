import { redisStore } from 'lanyard-oidc/redis';
import { describe } from 'vitest';
import { redisServer, startRedis } from '../support/redis.js';
import { fleetScenarios } from './scenarios.js';

describe.skipIf(!redisServer)('a fleet on Redis', () => {
  fleetScenarios(startRedis, ['redis', 'ioredis'], ({ admin }) => redisStore(admin));
});
