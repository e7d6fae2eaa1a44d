-- KEYS: the leases (a hash), their ends (a sorted set), the mark of the deployment that holds them.
-- ARGV: key, lease, milliseconds, the caller's mark or '', '1' if that outranks another.
-- Returns the lease that was there, and all live leases; or nil if they are another deployment's.
local mark = redis.call('GET', KEYS[3])
if mark and ARGV[4] ~= '' and mark ~= ARGV[4] and ARGV[5] ~= '1' then return nil end

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
for _, key in ipairs(redis.call('ZRANGEBYSCORE', KEYS[2], '-inf', now)) do
  redis.call('HDEL', KEYS[1], key)
end
-- A full Redis lets a script go on once it has deleted something. It can only be emptied by
-- processes that still hold their leases.
redis.call('ZREMRANGEBYSCORE', KEYS[2], '-inf', now)
if ARGV[4] ~= '' then redis.call('SET', KEYS[3], ARGV[4], 'PX', ARGV[3]) end
local previous = redis.call('HGET', KEYS[1], ARGV[1])
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
redis.call('ZADD', KEYS[2], now + ARGV[3], ARGV[1])
return { previous, redis.call('HVALS', KEYS[1]) }
