-- The head of every script that works on one call.
-- KEYS: the call's record (a hash), the index of calls, the tombstones.
-- ARGV: call, incarnation, epoch, owner, owner's instance, gateway, known_to, then the script's own.
local record, index, tombstones = KEYS[1], KEYS[2], KEYS[3]
local call = ARGV[1]
local by = {
  incarnation = ARGV[2], epoch = ARGV[3], owner = ARGV[4], instance = ARGV[5],
  gateway = ARGV[6], known_to = ARGV[7],
}
local HEADER = { 'incarnation', 'epoch', 'owner', 'instance', 'gateway', 'known_to' }

local held = nil
do
  local values = redis.call('HMGET', record, unpack(HEADER))
  if values[1] then
    held = {}
    for i, name in ipairs(HEADER) do held[name] = values[i] end
  end
end

-- Microseconds, as text: Lua would print so large a number with too few digits.
local function now()
  local time = redis.call('TIME')
  return time[1] .. string.format('%06d', time[2])
end

local function same_call()
  return held ~= nil and held.incarnation == by.incarnation
end

local function newer_call()
  return held ~= nil and tonumber(held.incarnation) > tonumber(by.incarnation)
end

local function tombstone()
  return by.incarnation .. ':' .. call
end

local function has_ended()
  return not same_call() and redis.call('ZSCORE', tombstones, tombstone()) ~= false
end

local function is_fenced()
  if not same_call() then return newer_call() end
  return tonumber(held.epoch) > tonumber(by.epoch)
    or held.epoch == by.epoch and held.instance ~= by.instance
end

local function save_header()
  for _, name in ipairs(HEADER) do redis.call('HSET', record, name, by[name]) end
end

-- Saves the field and value pairs from ARGV[first] on. An empty value removes its field.
local function save(first)
  save_header()
  redis.call('HSET', record, 'saved', now())
  for i = first, #ARGV, 2 do
    if ARGV[i + 1] == '' then
      redis.call('HDEL', record, ARGV[i])
    else
      redis.call('HSET', record, ARGV[i], ARGV[i + 1])
    end
  end
  redis.call('ZADD', index, 0, call)
end

