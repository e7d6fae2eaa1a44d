-- KEYS: a table's digests, its stamp. ARGV: the stamp that the caller knows, that of an empty table,
-- and where to go on from. Returns the stamp, where to go on from, and digests.
local stamp = redis.call('GET', KEYS[2]) or ARGV[2]
if stamp == ARGV[1] then return nil end
local page = redis.call('HSCAN', KEYS[1], ARGV[3], 'COUNT', 1000)
return { stamp, page[1], page[2] }
