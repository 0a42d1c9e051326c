-- Comes before each script that stores something of a viewer's. erasures.py describes the key.
local function is_erased(key, sent_at)
  local stamp = redis.call('GET', key)
  return stamp and tonumber(stamp:match('^%d+')) >= tonumber(sent_at)
end
