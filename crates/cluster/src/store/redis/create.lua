-- ARGV from 8: the snapshot's fields. Returns whether it is new, and the header.
if not held then
  by.incarnation = now()
  save(8)
end
return { held and 0 or 1, redis.call('HMGET', record, unpack(HEADER)) }
