-- Gives each key's type, the milliseconds that it has left, and its value as SET, HSET or ZADD would take it.
local found = {}
for index, key in ipairs(KEYS) do
  local kind, value = redis.call('TYPE', key).ok, ''
  if kind == 'string' then
    value = redis.call('GET', key)
  elseif kind == 'hash' then
    value = redis.call('HGETALL', key)
  elseif kind == 'zset' then
    value = redis.call('ZRANGE', key, 0, -1, 'WITHSCORES')
    for at = 1, #value, 2 do value[at], value[at + 1] = value[at + 1], value[at] end
  end
  found[index] = {kind, redis.call('PTTL', key), value}
end
return found
