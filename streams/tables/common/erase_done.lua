-- Marks an erasure as carried out, unless another is noted by now. KEYS: its key. ARGV: its stamp.
if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('APPEND', KEYS[1], ':1') end
