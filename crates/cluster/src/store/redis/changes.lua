-- KEYS: a table's stamp, its log. ARGV: the stamp that the caller knows, that of an empty table.
local stamp = redis.call('GET', KEYS[1]) or ARGV[2]
return { stamp, stamp == ARGV[1] and {} or redis.call('LRANGE', KEYS[2], 0, -1) }
