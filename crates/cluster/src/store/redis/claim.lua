-- `by` has the tenure that the bidder knows of. ARGV[8]: '1' if the gateway reported an orphan.
-- Returns nil if the bid is lost, or else the time and the record, which is empty if there is none.
-- The time is 0 if the call has ended.
if has_ended() then return { 0, {} } end
if newer_call() then return nil end
if not same_call() then return { now(), {} } end

local same_gateway = held.gateway == by.gateway
local yields = same_gateway and (ARGV[8] == '1' or held.instance == by.instance)
-- A gateway that the call has left may have reached the same epoch without asking.
local moved_on = tonumber(held.epoch) > tonumber(by.epoch)
  or ARGV[8] == '1' and not same_gateway and held.epoch == by.epoch
if moved_on and not yields then return nil end

by.epoch = string.format('%d', math.max(tonumber(held.epoch), tonumber(by.epoch)) + 1)
by.known_to = same_gateway and held.known_to or ''
save_header()
return { now(), redis.call('HGETALL', record) }
