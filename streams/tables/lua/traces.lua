-- Stores a trace or erases a viewer's, keeping the indexes and the size in step. traces.py describes the keys.
-- KEYS: the viewer's erasure. Its other keys cannot be known ahead, but all start with the prefix that it is given.
-- ARGV: the key prefix, the user id, and to store: request id, stage, trace, now, max age in ms, max bytes, and when
-- the request was sent.
local prefix, user = ARGV[1], ARGV[2]
local index, sizes = prefix .. 'trace-index', prefix .. 'trace-sizes'
-- What Redis spends on a request's keys and index entries.
local OVERHEAD = 700

local function forget(member)
  local owner, request_id = member:match('^([^:]+):(.*)$')
  redis.call('DEL', prefix .. 'trace:' .. member)
  redis.call('ZREM', index, member)
  redis.call('ZREM', prefix .. 'traces-of:' .. owner, request_id)
  local pointer = prefix .. 'trace-viewer:' .. request_id
  if redis.call('GET', pointer) == owner then redis.call('DEL', pointer) end
  local size = tonumber(redis.call('HGET', sizes, member)) or 0
  redis.call('HDEL', sizes, member)
  return redis.call('HINCRBY', sizes, 'total', 0 - size)
end

local of_viewer = prefix .. 'traces-of:' .. user
if #ARGV == 2 then
  for _, request_id in ipairs(redis.call('ZRANGE', of_viewer, 0, -1)) do forget(user .. ':' .. request_id) end
  return
end

if is_erased(KEYS[1], ARGV[9]) then return end
local request_id, stage, trace = ARGV[3], ARGV[4], ARGV[5]
local now, max_age, max_bytes = ARGV[6], ARGV[7], tonumber(ARGV[8])
local member = user .. ':' .. request_id
local key = prefix .. 'trace:' .. member
local growth = #trace - redis.call('HSTRLEN', key, stage)
redis.call('HSET', key, stage, trace)
if redis.call('ZADD', index, 'NX', now, member) == 1 then growth = growth + OVERHEAD end
redis.call('ZADD', of_viewer, 'NX', now, request_id)
redis.call('SET', prefix .. 'trace-viewer:' .. request_id, user, 'PX', max_age)
redis.call('HINCRBY', sizes, member, growth)
local total = redis.call('HINCRBY', sizes, 'total', growth)
for _, expiring in ipairs({key, of_viewer, index, sizes}) do redis.call('PEXPIRE', expiring, max_age) end

-- A few at a time, so that Redis is never held up for long.
for _ = 1, 100 do
  local oldest = redis.call('ZRANGE', index, 0, 0, 'WITHSCORES')
  if not oldest[1] or (total <= max_bytes and tonumber(oldest[2]) >= now - max_age) then break end
  total = forget(oldest[1])
end
