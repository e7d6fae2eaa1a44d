-- ARGV: the prefix of a table's records that expire, where to go on from.
-- Returns where to go on from, and each record's key and value.
local page, rows = redis.call('SCAN', ARGV[2], 'MATCH', ARGV[1] .. '*', 'COUNT', 1000), {}
for _, name in ipairs(page[2]) do
  local value = redis.call('GET', name)
  if value then rows[#rows + 1] = { name:sub(#ARGV[1] + 1), value } end
end
return { page[1], rows }
