-- Records a page as served, passing over posts that another page holds. store.py describes the layout.
-- KEYS: the viewer's key, their erasure. ARGV: request id, request time, how long pages last in ms, most ids to keep,
-- feed size, 1 to check other pages, the posts as packed (own id, original, parent), and when it was sent.
-- Returns the indexes of the posts passed over.
local key, request_id, now, keep = KEYS[1], ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])
local max_ids, size, recheck, posts = tonumber(ARGV[4]), tonumber(ARGV[5]), ARGV[6] == '1', ARGV[7]
local HEADER, HEADER_BYTES, NONE = '<i8I4', 12, string.rep('\0', 8)

local pages, stale, own, own_set, taken, newest = {}, {}, {}, {}, {}, 0
local function add_own(id)
  if id ~= NONE and not own_set[id] and #own < max_ids then own[#own + 1], own_set[id] = id, true end
end

local fields = redis.call('HGETALL', key)
for i = 1, #fields, 2 do
  local name, page = fields[i], fields[i + 1]
  local time, number = struct.unpack(HEADER, page)
  newest = math.max(newest, number)
  if name == request_id then
    for at = HEADER_BYTES + 1, #page, 8 do add_own(page:sub(at, at + 7)) end
  elseif time < now - keep then
    stale[#stale + 1] = name
  else
    pages[#pages + 1] = {name = name, number = number, ids = (#page - HEADER_BYTES) / 8}
    if recheck then
      for at = HEADER_BYTES + 1, #page, 8 do taken[page:sub(at, at + 7)] = true end
    end
  end
end
-- What an earlier delivery of this request served is still its own.
for _, id in ipairs(own) do taken[id] = nil end

local passed_over = {}
for at = 1, #posts, 24 do
  local id, original, parent = posts:sub(at, at + 7), posts:sub(at + 8, at + 15), posts:sub(at + 16, at + 23)
  if taken[id] or taken[original] or taken[parent] then
    passed_over[#passed_over + 1] = (at - 1) / 24
  elseif size > 0 then
    size = size - 1
    add_own(id)
    add_own(original)
  end
end
if #own == 0 or is_erased(KEYS[2], ARGV[8]) then return passed_over end

redis.call('HSET', key, request_id, struct.pack(HEADER, now, newest + 1) .. table.concat(own))
table.sort(pages, function(a, b) return a.number > b.number end)
local total = #own
for _, page in ipairs(pages) do
  total = total + page.ids
  if total > max_ids then stale[#stale + 1] = page.name end
end
for _, name in ipairs(stale) do redis.call('HDEL', key, name) end
redis.call('PEXPIRE', key, ARGV[3])
return passed_over
