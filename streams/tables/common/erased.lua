-- Comes before each script that stores something of a viewer's. erasures.py describes the key.
local function is_erased(key, sent_at)
  -- With no key, the last argument is the stamp, or empty.
  local stamp = ARGV[#ARGV]
  if key then stamp = redis.call('GET', key) or '' end
  return stamp ~= '' and tonumber(stamp:match('^%d+')) >= tonumber(sent_at)
end
