-- Stores a page of a scroll, and keeps the scroll alive. store.py describes the layout.
-- KEYS: the scroll, the viewer's erasure.
-- ARGV: the page's name, the page, how long to keep, when the request was sent, the most bytes.
if is_erased(KEYS[2], ARGV[4]) then return end
local scroll = KEYS[1]
if tonumber(redis.call('HGET', scroll, '') or 0) > tonumber(ARGV[5]) then return redis.call('DEL', scroll) end
if redis.call('HSET', scroll, ARGV[1], ARGV[2]) == 1 then redis.call('HINCRBY', scroll, '', #ARGV[1] + #ARGV[2]) end
redis.call('PEXPIRE', scroll, ARGV[3])
