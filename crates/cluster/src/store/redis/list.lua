-- KEYS: the index of calls. ARGV: the start, as ZRANGEBYLEX takes it; the count; the records' prefix.
-- Returns each call with its header, its state and its number of fields.
local page = {}
for _, call in ipairs(redis.call('ZRANGEBYLEX', KEYS[1], ARGV[1], '+', 'LIMIT', 0, ARGV[2])) do
  local record = ARGV[3] .. call
  local size = redis.call('HLEN', record)
  -- The record was removed by hand.
  if size == 0 then redis.call('ZREM', KEYS[1], call) end
  local values = redis.call('HMGET', record,
    'incarnation', 'epoch', 'owner', 'instance', 'gateway', 'known_to', 'state')
  page[#page + 1] = { call, values, size }
end
return page
