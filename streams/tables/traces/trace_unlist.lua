-- Comes before the scripts of traces. Takes a request off the index and the sizes, and gives the new total.
local index, sizes = KEYS[1], KEYS[2]
local function unlist(member)
  redis.call('ZREM', index, member)
  local size = tonumber(redis.call('HGET', sizes, member))
  if not size then return tonumber(redis.call('HGET', sizes, 'total')) or 0 end
  local total = redis.call('HINCRBY', sizes, 'total', 0 - size)
  redis.call('HDEL', sizes, member)
  return total
end
