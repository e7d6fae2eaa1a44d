-- ARGV[8]: how many tombstones to keep.
if is_fenced() then return 'fenced' end
redis.call('DEL', record)
redis.call('ZREM', index, call)
redis.call('ZADD', tombstones, now(), tombstone())
redis.call('ZREMRANGEBYRANK', tombstones, 0, -1 - tonumber(ARGV[8]))
return 'done'
