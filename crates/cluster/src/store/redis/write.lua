-- ARGV[8]: the version that this follows, or '' for a whole snapshot. ARGV[9]: the new version.
-- ARGV from 10: the fields. Versions are of fixed width, so they compare as text.
if is_fenced() or has_ended() then return 'fenced' end

local stored = same_call() and redis.call('HGET', record, 'version')
-- An earlier attempt, overtaken by its retry.
if stored and stored > ARGV[9] then return 'done' end
if ARGV[8] == '' then
  redis.call('DEL', record)
elseif stored ~= ARGV[8] then
  return 'needs_whole'
end
save(10)
return 'done'
