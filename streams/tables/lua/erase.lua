-- Notes an erasure, unless a later one is noted. KEYS: its key. ARGV: its time, its stamp, how long to keep it.
-- Returns whether this very erasure has been carried out.
if not is_erased(KEYS[1], ARGV[1]) then redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end
return redis.call('GET', KEYS[1]) == ARGV[2] .. ':1'
