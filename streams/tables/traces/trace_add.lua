-- Stores the traces of some requests, keeping the indexes and the size in step. store.py describes the keys.
-- KEYS: the index and the sizes; then for each request its traces, its viewer's list, its pointer, the viewer's erasure.
-- ARGV: now, max age in ms, max bytes; then for each request its user id, its id, when it was sent, the number of its
-- traces, and each one's stage and bytes.
-- Returns the requests that have had to make room, whose keys the caller deletes.
local now, max_age, max_bytes = ARGV[1], ARGV[2], tonumber(ARGV[3])
-- What Redis spends on a request's keys and index entries.
local OVERHEAD = 700

local at, total_growth, has_stored = 4, 0, false
for first = 3, #KEYS, 4 do
  local key, of_viewer, pointer, erasure = unpack(KEYS, first, first + 3)
  local user, request_id, sent_at, count = unpack(ARGV, at, at + 3)
  local after = at + 4 + 2 * count
  if not is_erased(erasure, sent_at) then
    local member, growth = user .. ':' .. request_id, 0
    for stage = at + 4, after - 1, 2 do growth = growth + #ARGV[stage + 1] - redis.call('HSTRLEN', key, ARGV[stage]) end
    redis.call('HSET', key, unpack(ARGV, at + 4, after - 1))
    if redis.call('ZADD', index, 'NX', now, member) == 1 then growth = growth + OVERHEAD end
    redis.call('ZADD', of_viewer, 'NX', now, request_id)
    redis.call('SET', pointer, user, 'PX', max_age)
    redis.call('HINCRBY', sizes, member, growth)
    redis.call('PEXPIRE', key, max_age)
    redis.call('PEXPIRE', of_viewer, max_age)
    total_growth, has_stored = total_growth + growth, true
  end
  at = after
end
if not has_stored then return {} end
local total = redis.call('HINCRBY', sizes, 'total', total_growth)
redis.call('PEXPIRE', index, max_age)
redis.call('PEXPIRE', sizes, max_age)

-- A few at a time, so that Redis is never held up for long. The last one stays, however small a bucket's share is.
local unlisted = {}
for place = 1, 100 + #KEYS do
  local oldest = redis.call('ZRANGE', index, 0, 1, 'WITHSCORES')
  if not oldest[3] or (total <= max_bytes and tonumber(oldest[2]) >= now - max_age) then break end
  total, unlisted[place] = unlist(oldest[1]), oldest[1]
end
return unlisted
