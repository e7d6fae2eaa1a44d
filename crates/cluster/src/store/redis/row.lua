-- The head of every script that changes one record of a table.
-- KEYS: the table's values and their digests (hashes), its stamp, its log, the record if it expires.
-- ARGV: the record's key, the next stamp, that of an empty table, the log's length, then the script's own.
local values, digests, stamp, log, expiring = KEYS[1], KEYS[2], KEYS[3], KEYS[4], KEYS[5]
local key = ARGV[1]
local before = redis.call('HGET', values, key) or redis.call('GET', expiring)

-- The index has changed. An empty table has no stamp and no log.
local function restamp()
  if redis.call('EXISTS', digests) == 0 then return redis.call('DEL', stamp, log) end
  redis.call('LPUSH', log, (redis.call('GET', stamp) or ARGV[3]) .. ' ' .. ARGV[2] .. ' ' .. key)
  redis.call('LTRIM', log, 0, ARGV[4] - 1)
  redis.call('SET', stamp, ARGV[2])
end

local function remove()
  redis.call('DEL', expiring)
  redis.call('HDEL', values, key)
  if redis.call('HDEL', digests, key) == 1 then restamp() end
end

