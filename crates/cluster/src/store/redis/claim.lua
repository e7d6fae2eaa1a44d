-- `by` has the tenure that the bidder knows of. ARGV[8]: '1' if the gateway reported an orphan.
-- Returns nil if the bid is lost, or else the time and the record, which is empty if there is none.
if has_ended() or newer_call() then return nil end
if not same_call() then return { now(), {} } end

local same_gateway = held.gateway == by.gateway
local yields = same_gateway and (ARGV[8] == '1' or held.instance == by.instance)
if tonumber(held.epoch) > tonumber(by.epoch) and not yields then return nil end

by.epoch = string.format('%d', math.max(tonumber(held.epoch), tonumber(by.epoch)) + 1)
by.known_to = same_gateway and held.known_to or ''
save_header()
return { now(), redis.call('HGETALL', record) }
