-- ARGV[5]: the value. ARGV[6]: its digest. ARGV[7]: 'if_absent', 'always', or milliseconds to live.
if before and ARGV[7] == 'if_absent' then return before end
local life = tonumber(ARGV[7])
if life then
  remove()
  if life > 0 then redis.call('SET', expiring, ARGV[5], 'PX', ARGV[7]) end
else
  -- Even a full Redis takes this, since the script starts by deleting. So a user can still be removed.
  redis.call('DEL', expiring)
  redis.call('HSET', values, key, ARGV[5])
  redis.call('HSET', digests, key, ARGV[6])
  restamp()
end
return before
