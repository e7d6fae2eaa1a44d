-- KEYS: a table's digests, its stamp. ARGV: the stamp that the caller knows, that of an empty table.
local stamp = redis.call('GET', KEYS[2]) or ARGV[2]
if stamp == ARGV[1] then return nil end
return { stamp, redis.call('HGETALL', KEYS[1]) }
