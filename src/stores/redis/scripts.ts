const NOW = `
    local time = redis.call('TIME')
    local now = time[1] * 1000 + math.floor(time[2] / 1000)`;

/**
 * Each script is atomic, and runs on a primary. All but `get` take one key, so they are safe on Redis Cluster.
 * An entry is a hash: `v` is its value, `i` its indexes with spaces between, and `x` a time until which they are known
 * to list it.
 * An index is a sorted set of keys, scored by when they expire.
 */
export const SCRIPTS = {
  // Gives each key's value, or nil, and its time left.
  get: `
    local found = {}
    for i, key in ipairs(KEYS) do
      found[2 * i - 1] = redis.call('HGET', key, 'v')
      found[2 * i] = redis.call('PTTL', key)
    end
    return found`,

  // value, ttl, indexes, how long they have been extended for
  add: `${NOW}
    if redis.call('EXISTS', KEYS[1]) == 1 then return 0 end
    redis.call('HSET', KEYS[1], 'v', ARGV[1], 'i', ARGV[3], 'x', now + ARGV[4])
    return redis.call('PEXPIRE', KEYS[1], ARGV[2])`,

  // expected, value
  replace: `
    if redis.call('HGET', KEYS[1], 'v') ~= ARGV[1] then return 0 end
    redis.call('HSET', KEYS[1], 'v', ARGV[2])
    return 1`,

  // ttl, the indexes that have been extended, for how long, expected?
  // Gives 1 if it has set the time, nil for no entry, and otherwise the indexes that must be extended first.
  touch: `${NOW}
    local entry = redis.call('HMGET', KEYS[1], 'v', 'i', 'x')
    if not entry[1] or (ARGV[4] and entry[1] ~= ARGV[4]) then return false end
    if entry[2] ~= '' and now + ARGV[1] > (tonumber(entry[3]) or 0) then
      if entry[2] ~= ARGV[2] then return entry[2] end
      redis.call('HSET', KEYS[1], 'x', now + ARGV[3])
    end
    return redis.call('PEXPIRE', KEYS[1], ARGV[1])`,

  // expected?
  delete: `
    local entry = redis.call('HMGET', KEYS[1], 'v', 'i')
    if not entry[1] or (ARGV[1] and entry[1] ~= ARGV[1]) then return false end
    redis.call('DEL', KEYS[1])
    return entry`,

  indexesOf: `return redis.call('HGET', KEYS[1], 'i')`,

  // key, ttl
  index: `${NOW}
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
