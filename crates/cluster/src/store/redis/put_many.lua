-- KEYS: a table's values, their digests, its stamp. ARGV: the next stamp, then each key, value and digest.
-- They are not logged, so readers fetch the whole index.
for i = 2, #ARGV, 3 do
  redis.call('HSET', KEYS[1], ARGV[i], ARGV[i + 1])
  redis.call('HSET', KEYS[2], ARGV[i], ARGV[i + 2])
end
redis.call('SET', KEYS[3], ARGV[1])
