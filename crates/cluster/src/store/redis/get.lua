-- KEYS: a table's values. ARGV: the prefix of its records that expire, then the records' keys.
local found = {}
for i = 2, #ARGV do
  found[i - 1] = redis.call('HGET', KEYS[1], ARGV[i]) or redis.call('GET', ARGV[1] .. ARGV[i])
end
return found
