-- One step through a user's facts. A cursor of HSCAN holds only for the server process that gave it, so after a
-- failover, a restart or a slot's move the scan begins again.
-- KEYS: the facts. ARGV: the server's name at the last step, the cursor, a pattern, about how many fields to look at.
-- Returns the server's name, which is empty without the right to INFO, the next cursor, and the fields that match.
local info = redis.pcall('INFO', 'server')
local server = type(info) == 'string' and info:match('run_id:(%x%x%x%x%x%x%x%x%x%x%x%x)') or ''
local step = redis.call('HSCAN', KEYS[1], server == ARGV[1] and ARGV[2] or '0', 'MATCH', ARGV[3], 'COUNT', ARGV[4])
return {server, step[1], step[2]}
