-- Runs a command only if a key still holds a value ('' for none). Returns 1 if it ran.
-- KEYS: the key. ARGV: the value, then the command.
if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
redis.call(unpack(ARGV, 2))
return 1
