-- ARGV[3]: the value. ARGV[4]: its digest. ARGV[5]: 'if_absent', 'always', or milliseconds to live.
if before and ARGV[5] == 'if_absent' then return before end
remove()
local life = tonumber(ARGV[5])
if not life then
  redis.call('HSET', values, key, ARGV[3])
  redis.call('HSET', digests, key, ARGV[4])
  redis.call('SET', stamp, ARGV[2])
elseif life > 0 then
  redis.call('SET', expiring, ARGV[3], 'PX', ARGV[5])
end
return before
