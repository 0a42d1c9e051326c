-- Moves a table's offsets on and writes its rows, or does nothing. Returns 1 if it wrote. offsets.py has the layout.
-- KEYS: the offsets, the keys to check, any others that are written.
-- ARGV: the numbers of slots and of keys to check; each slot's position, old and new bytes; each checked key's
-- value ('' for none); then commands, each after its length.
local checked_from = 3 + 3 * ARGV[1]
local offsets = redis.call('GET', KEYS[1]) or ''
for at = 3, checked_from - 1, 3 do
  local old = ARGV[at + 1]
  local slot = offsets:sub(ARGV[at] + 1, ARGV[at] + #old)
  if slot .. string.rep('\0', #old - #slot) ~= old then return 0 end
end
for index = 1, tonumber(ARGV[2]) do
  if (redis.call('MGET', KEYS[1 + index])[1] or '') ~= ARGV[checked_from + index - 1] then return 0 end
end

-- First, since a Redis that is full or read-only refuses only a script's first write.
for at = 3, checked_from - 1, 3 do redis.call('SETRANGE', KEYS[1], ARGV[at], ARGV[at + 2]) end
local at = checked_from + ARGV[2]
while at <= #ARGV do
  local last = at + ARGV[at]
  redis.call(unpack(ARGV, at + 1, last))
  at = last + 1
end
return 1
