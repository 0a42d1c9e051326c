-- Stores a trace, keeping the indexes and the size in step. traces.py describes the keys.
-- KEYS: the index, the sizes, the trace, its viewer's list, its pointer, the viewer's erasure.
-- ARGV: user id, request id, stage, trace, now, max age in ms, max bytes, and when the request was sent.
-- Returns the requests that have had to make room, whose keys the caller deletes.
if is_erased(KEYS[6], ARGV[8]) then return {} end
local key, of_viewer, user, request_id, stage, trace = KEYS[3], KEYS[4], ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local now, max_age, max_bytes = ARGV[5], ARGV[6], tonumber(ARGV[7])
-- What Redis spends on a request's keys and index entries.
local OVERHEAD = 700

local member = user .. ':' .. request_id
local growth = #trace - redis.call('HSTRLEN', key, stage)
redis.call('HSET', key, stage, trace)
if redis.call('ZADD', index, 'NX', now, member) == 1 then growth = growth + OVERHEAD end
redis.call('ZADD', of_viewer, 'NX', now, request_id)
redis.call('SET', KEYS[5], user, 'PX', max_age)
redis.call('HINCRBY', sizes, member, growth)
local total = redis.call('HINCRBY', sizes, 'total', growth)
for _, expiring in ipairs({key, of_viewer, index, sizes}) do redis.call('PEXPIRE', expiring, max_age) end

-- A few at a time, so that Redis is never held up for long. The last one stays, however small a bucket's share is.
local unlisted = {}
for at = 1, 100 do
  local oldest = redis.call('ZRANGE', index, 0, 1, 'WITHSCORES')
  if not oldest[3] or (total <= max_bytes and tonumber(oldest[2]) >= now - max_age) then break end
  total, unlisted[at] = unlist(oldest[1]), oldest[1]
end
return unlisted
