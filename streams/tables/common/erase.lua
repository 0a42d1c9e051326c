-- Notes an erasure, unless a later one is noted. Returns whether this very erasure has been carried out.
-- KEYS: its key. ARGV: its time, its stamp, how long to keep it, the time from which a noted one is not believed.
if not is_erased(KEYS[1], ARGV[1]) or is_erased(KEYS[1], ARGV[4]) then
  redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3])
end
-- By its place alone, since a tombstone with no usable time may be dated a little earlier at another reading.
return redis.call('GET', KEYS[1]):match(':.*') == ARGV[2]:match(':.*') .. ':1'
