-- Writes records of any tables. ARGV: the next stamp, that of an empty table, a log's length, and the
-- number of guards. Then a table and its stamp for each guard. Then, for each record: its table, key,
-- value and digest, which is empty to remove it, and the start of the digest that it must have now.
-- Returns the places of those that were not written, or nil if a guard has failed.
local next_stamp, empty, log_length, guards = ARGV[1], ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
local first = 5 + 2 * guards
local function name(table, part) return 'mcptt:' .. table .. ':' .. part end
local function stamp_of(table) return redis.call('GET', name(table, 'stamp')) or empty end

for i = 5, first - 1, 2 do
  if stamp_of(ARGV[i]) ~= ARGV[i + 1] then return nil end
end
-- A full Redis lets a script go on once it has deleted something. So it still takes an alert, or a
-- user's removal, and refuses only an import.
if guards == 0 or #ARGV < first + 10 then redis.call('DEL', 'mcptt:nothing') end

local refused, changed = {}, {}
for i = first, #ARGV, 5 do
  local table, key, digest = ARGV[i], ARGV[i + 1], ARGV[i + 3]
  local values, digests = name(table, 'values'), name(table, 'digests')
  if guards == 0 and (redis.call('HGET', digests, key) or ''):sub(1, 16) ~= ARGV[i + 4] then
    refused[#refused + 1] = (i - first) / 5
  else
    if digest == '' then
      redis.call('HDEL', values, key)
      redis.call('HDEL', digests, key)
    else
      redis.call('HSET', values, key, ARGV[i + 2])
      redis.call('HSET', digests, key, digest)
    end
    changed[table] = changed[table] or {}
    changed[table][#changed[table] + 1] = key
  end
end

for table, keys in pairs(changed) do
  local before, stamp, log = stamp_of(table), name(table, 'stamp'), name(table, 'log')
  if redis.call('EXISTS', name(table, 'digests')) == 0 then
    redis.call('DEL', stamp, log)
  else
    for n = 1, #keys <= log_length and #keys or 0 do
      redis.call('LPUSH', log, (n == 1 and before or next_stamp) .. ' ' .. next_stamp .. ' ' .. keys[n])
    end
    redis.call('LTRIM', log, 0, log_length - 1)
    redis.call('SET', stamp, next_stamp)
  end
end
return refused
