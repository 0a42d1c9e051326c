-- Lists a scroll among its viewer's.
-- KEYS: the list, the viewer's erasure. ARGV: the scroll's name, now, how long to keep, when the request was sent.
if is_erased(KEYS[2], ARGV[4]) then return end
local list, now, keep = KEYS[1], ARGV[2], ARGV[3]
redis.call('ZADD', list, now, ARGV[1])
-- Twice as long, so that a scroll stays listed though the workers' clocks differ.
redis.call('ZREMRANGEBYSCORE', list, 0, now - 2 * keep)
redis.call('PEXPIRE', list, keep)
