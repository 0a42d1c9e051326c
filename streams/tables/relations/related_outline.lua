-- Says where the parts of a large related:{USER} lie, without sending it. related.py describes the value.
-- KEYS: that key. ARGV: pairs of a list's name and an entry to find in it. The last list's name is empty.
-- Returns the revision, the number of facts, where those two end, each list as its name, the start of its header, its
-- own start, its end and the number in its header, and the place of each entry.
local key = KEYS[1]
local WIDTHS = {[0xc4] = 1, [0xc5] = 2, [0xc6] = 4, [0xcc] = 1, [0xcd] = 2, [0xce] = 4, [0xcf] = 8, [0xdc] = 2, [0xdd] = 4}

-- A MessagePack number or length, and where it ends.
local function number(at)
  local bytes = redis.call('GETRANGE', key, at, at + 8)
  local first = bytes:byte()
  if WIDTHS[first] then return (struct.unpack('>I' .. WIDTHS[first], bytes, 2)), at + 1 + WIDTHS[first] end
  return first < 0x80 and first or first % (first < 0xa0 and 16 or 32), at + 1
end

assert(redis.call('GETRANGE', key, 0, 0):byte() == 0x94)
local revision, after_revision = number(1)
local fact_count, counts_end = number(after_revision)
local kinds, at = number(counts_end)
local lists, by_name = {}, {}
for index = 1, kinds + 1 do
  local name = ''
  if index <= kinds then
    local length, start = number(at)
    name, at = redis.call('GETRANGE', key, start, start + length - 1), start + length
  end
  local size, start = number(at)
  lists[index] = {name, at, start, index <= kinds and start + size or redis.call('STRLEN', key), size}
  by_name[name], at = lists[index], start + size
end

local places, read = {}, {}
for index = 1, #ARGV, 2 do
  local name, found = ARGV[index], 0
  local list = by_name[name]
  read[name] = read[name] or redis.call('GETRANGE', key, list[3], list[4] - 1)
  repeat found = assert(read[name]:find(ARGV[index + 1], found + 1, true)) until name == '' or found % 8 == 1
  places[#places + 1] = list[3] + found - 1
end
return {revision, fact_count, counts_end, lists, places}
