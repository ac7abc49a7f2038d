/**
 * Every script touches one key, so each is atomic and safe on Redis Cluster, and runs on a primary.
 * An entry is a hash: `v` is its value, and `i` its indexes with spaces between.
 * An index is a sorted set of keys, scored by when they expire.
 */
export const SCRIPTS = {
  get: `
    local value = redis.call('HGET', KEYS[1], 'v')
    return value and { value, redis.call('PTTL', KEYS[1]) }`,

  // value, ttl, indexes
  add: `
    if redis.call('EXISTS', KEYS[1]) == 1 then return 0 end
    redis.call('HSET', KEYS[1], 'v', ARGV[1], 'i', ARGV[3])
    return redis.call('PEXPIRE', KEYS[1], ARGV[2])`,

  // expected, value
  replace: `
    if redis.call('HGET', KEYS[1], 'v') ~= ARGV[1] then return 0 end
    redis.call('HSET', KEYS[1], 'v', ARGV[2])
    return 1`,

  // ttl, the indexes that have been extended, expected?
  // Gives the entry's indexes, or nil for no entry. It sets the time only if those are the extended ones.
  touch: `
    local entry = redis.call('HMGET', KEYS[1], 'v', 'i')
    if not entry[1] or (ARGV[3] and entry[1] ~= ARGV[3]) then return false end
    if entry[2] == ARGV[2] then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end
    return entry[2]`,

  // expected?
  delete: `
    local entry = redis.call('HMGET', KEYS[1], 'v', 'i')
    if not entry[1] or (ARGV[1] and entry[1] ~= ARGV[1]) then return false end
    redis.call('DEL', KEYS[1])
    return entry`,

  indexesOf: `return redis.call('HGET', KEYS[1], 'i')`,

  // key, ttl
  index: `
    local time = redis.call('TIME')
    local now = time[1] * 1000 + math.floor(time[2] / 1000)
    local known = tonumber(redis.call('ZSCORE', KEYS[1], ARGV[1])) or 0
    redis.call('ZADD', KEYS[1], math.max(known, now + ARGV[2]), ARGV[1])
    redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
    return redis.call('PEXPIREAT', KEYS[1], redis.call('ZRANGE', KEYS[1], -1, -1, 'WITHSCORES')[2])`,

  // key
  unindex: `
    redis.call('ZREM', KEYS[1], ARGV[1])
    local last = redis.call('ZRANGE', KEYS[1], -1, -1, 'WITHSCORES')[2]
    return last and redis.call('PEXPIREAT', KEYS[1], last)`,

  members: `return redis.call('ZRANGE', KEYS[1], 0, -1)`,
};
