-- The head of every script that works on one record of a table.
-- KEYS: the table's values and their digests (hashes), its stamp, the record if it is one that expires.
-- ARGV: the record's key, then the script's own.
local values, digests, stamp, expiring = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local key = ARGV[1]
local before = redis.call('HGET', values, key) or redis.call('GET', expiring)

-- ARGV[2]: the next stamp. An empty table has none.
local function remove()
  redis.call('DEL', expiring)
  redis.call('HDEL', values, key)
  if redis.call('HDEL', digests, key) == 0 then return end
  if redis.call('EXISTS', digests) == 1 then
    redis.call('SET', stamp, ARGV[2])
  else
    redis.call('DEL', stamp)
  end
end

