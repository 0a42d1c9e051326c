-- Stores a page of a scroll, and keeps the scroll alive. scrolls.py describes the layout.
-- KEYS: the scroll, the viewer's list of scrolls, their erasure.
-- ARGV: its name, the page's name, the page, now, how long to keep, when the request was sent, the most bytes.
if is_erased(KEYS[3], ARGV[6]) then return end
local scroll, list, now, keep = KEYS[1], KEYS[2], ARGV[4], ARGV[5]
if tonumber(redis.call('HGET', scroll, '') or 0) > tonumber(ARGV[7]) then return redis.call('DEL', scroll) end
if redis.call('HSET', scroll, ARGV[2], ARGV[3]) == 1 then redis.call('HINCRBY', scroll, '', #ARGV[2] + #ARGV[3]) end
redis.call('ZADD', list, now, ARGV[1])
-- Twice as long, so that a scroll stays listed though the workers' clocks differ.
redis.call('ZREMRANGEBYSCORE', list, 0, now - 2 * keep)
redis.call('PEXPIRE', scroll, keep)
redis.call('PEXPIRE', list, keep)
