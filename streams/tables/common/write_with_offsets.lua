-- Moves a table's offsets on and writes its rows, or does nothing. Returns 1 if it wrote. offsets.py has the layout.
-- KEYS: the offsets, the keys to check, any others that are written.
-- ARGV: the numbers of slots and of keys to check; each slot's position, old and new bytes; each checked key's
-- value ('' for none) after a =, or its start after a ^; then commands, each after its length.
local checked_from = 3 + 3 * ARGV[1]
local offsets = redis.call('GET', KEYS[1]) or ''
for at = 3, checked_from - 1, 3 do
  local old = ARGV[at + 1]
  local slot = offsets:sub(ARGV[at] + 1, ARGV[at] + #old)
  if slot .. string.rep('\0', #old - #slot) ~= old then return 0 end
end
for index = 1, tonumber(ARGV[2]) do
  local key, expected = KEYS[1 + index], ARGV[checked_from + index - 1]
  if expected:sub(1, 1) == '^' then
    if '^' .. redis.call('GETRANGE', key, 0, #expected - 2) ~= expected then return 0 end
  elseif '=' .. (redis.call('MGET', key)[1] or '') ~= expected then
    return 0
  end
end

-- Only what follows the place is moved, unless the string gets shorter, which takes a SET.
local function splice(key, at, length, new)
  local rest = #new == length and '' or redis.call('GETRANGE', key, at + length, -1)
  if #new >= length then return redis.call('SETRANGE', key, at, new .. rest) end
  redis.call('SET', key, (at > 0 and redis.call('GETRANGE', key, 0, at - 1) or '') .. new .. rest)
end

-- First, since a Redis that is full or read-only refuses only a script's first write.
for at = 3, checked_from - 1, 3 do redis.call('SETRANGE', KEYS[1], ARGV[at], ARGV[at + 2]) end
local at = checked_from + ARGV[2]
while at <= #ARGV do
  local last = at + ARGV[at]
  if ARGV[at + 1] == 'SPLICE' then
    splice(ARGV[at + 2], tonumber(ARGV[at + 3]), tonumber(ARGV[at + 4]), ARGV[last])
  else
    redis.call(unpack(ARGV, at + 1, last))
  end
  at = last + 1
end
return 1
