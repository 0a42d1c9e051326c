-- Gives the answer that holds a request's claim, which is the proposed one if it was free.
-- KEYS: the claim. ARGV: the proposed answer or '', the source that asks, and how long a claim lasts in ms, before and
-- after both sources have been heard of.
local first = redis.call('GET', KEYS[1])
if not first then
  if ARGV[1] == '' then return false end
  first = ARGV[1]
  redis.call('SET', KEYS[1], first, 'PX', ARGV[3])
end
if first:match('^%a+') ~= ARGV[2] and redis.call('PTTL', KEYS[1]) > tonumber(ARGV[4]) then
  redis.call('PEXPIRE', KEYS[1], ARGV[4])
end
return first
