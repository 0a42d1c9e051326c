-- Adds ids to a viewer's Bloom filters. store.py describes the layout.
-- KEYS: the viewer's key, their erasure. ARGV: now in ms, how long to remember in ms, eight 32-bit hashes an id,
-- and when they were sent.
if is_erased(KEYS[2], ARGV[4]) then return end
local key, now, keep, hashes = KEYS[1], tonumber(ARGV[1]), tonumber(ARGV[2]), ARGV[3]
local HEADER, HEADER_BYTES = '<BI4i8i8', 21
local SMALLEST, LARGEST, BITS_PER_ID, GENERATION_MS = 12, 26, 24, 86400000

local function capacity(power) return math.floor(2 ^ power / BITS_PER_ID) end

local start, power, count, opened, written
local live_from, at, length = 0, 0, redis.call('STRLEN', key)
while at < length do
  start = at
  power, count, opened, written = struct.unpack(HEADER, redis.call('GETRANGE', key, at, at + HEADER_BYTES - 1))
  at = at + HEADER_BYTES + 2 ^ power / 8
  if written + keep < now and live_from == start then live_from = at end
end

-- SET allocates exactly what is needed, where APPEND would allocate double.
local function open_generation()
  local wanted = 0
  if start then wanted = count >= capacity(power) and 2 * count or count end
  power, count, opened, written = SMALLEST, 0, now, now
  while capacity(power) < wanted and power < LARGEST do power = power + 1 end
  local live = redis.call('GETRANGE', key, live_from, -1)
  live_from, start = 0, #live
  redis.call('SET', key, live .. string.rep('\0', HEADER_BYTES + 2 ^ power / 8))
end

local next_hash = 1
while next_hash <= #hashes do
  if not start or count >= capacity(power) or opened + GENERATION_MS < now then open_generation() end
  local taken = math.min(capacity(power) - count, (#hashes - next_hash + 1) / 32)
  local first_bit, bits = (start + HEADER_BYTES) * 8, 2 ^ power
  for _ = 1, taken do
    local were_set = 0
    for _ = 1, 8 do
      were_set = were_set + redis.call('SETBIT', key, first_bit + struct.unpack('<I4', hashes, next_hash) % bits, 1)
      next_hash = next_hash + 4
    end
    -- An id that comes again takes no more room.
    if were_set < 8 then count = count + 1 end
  end
  written = math.max(written, now)
  redis.call('SETRANGE', key, start, struct.pack(HEADER, power, count, opened, written))
end
redis.call('PEXPIRE', key, ARGV[2])
