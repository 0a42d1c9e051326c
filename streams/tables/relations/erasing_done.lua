-- Takes a user off the list of erasures, unless a later one is listed by now. KEYS: the list. ARGV: the user, the time.
if tonumber(redis.call('ZSCORE', KEYS[1], ARGV[1])) == tonumber(ARGV[2]) then redis.call('ZREM', KEYS[1], ARGV[1]) end
