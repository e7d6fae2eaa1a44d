-- KEYS: the counter. ARGV: the least start, the start if there is no counter, the count, seconds to live.
local kept = redis.call('GET', KEYS[1])
local first = kept and math.max(tonumber(kept), tonumber(ARGV[1])) or tonumber(ARGV[2])
-- A full Redis lets a script go on once it has deleted something, and protected radios need this.
redis.call('DEL', KEYS[1])
redis.call('SET', KEYS[1], string.format('%d', first + ARGV[3]), 'EX', ARGV[4])
return first
