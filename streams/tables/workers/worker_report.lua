-- Stores one worker's entry, and drops those of silent workers. Only Redis's clock is used, since workers' may differ.
-- KEYS: the roster. ARGV: the worker's id, its entry, and how many milliseconds an entry is kept.
-- Returns the id, the age in milliseconds and the entry of each worker.
local time = redis.call("TIME")
local now = time[1] * 1000 + math.floor(time[2] / 1000)
redis.call("HSET", KEYS[1], ARGV[1], string.format("%.0f:", now) .. ARGV[2])
redis.call("PEXPIRE", KEYS[1], ARGV[3])
local stored, listed = redis.call("HGETALL", KEYS[1]), {}
for i = 1, #stored, 2 do
  local written, entry = string.match(stored[i + 1], "^(%d+):(.*)$")
  if written and math.abs(now - written) < tonumber(ARGV[3]) then
    listed[#listed + 1] = {stored[i], math.max(now - written, 0), entry}
  else
    redis.call("HDEL", KEYS[1], stored[i])
  end
end
return listed
