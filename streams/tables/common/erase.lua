-- Notes an erasure, unless a later one is noted. Returns whether this erasure or a later one has been carried out.
-- KEYS: its key. ARGV: its time, its stamp, how long to keep it, the time from which a noted one is not believed.
if not is_erased(KEYS[1], ARGV[1]) or is_erased(KEYS[1], ARGV[4]) then
  redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3])
end
local time, place = ARGV[2]:match('^(%d+):(.*)')
local done_time, done_place = redis.call('GET', KEYS[1]):match('^(%d+):(%d+:%d+):1$')
-- By its place too, since a tombstone with no usable time may be dated a little earlier at another reading.
return done_time ~= nil and (done_place == place or tonumber(done_time) > tonumber(time))
