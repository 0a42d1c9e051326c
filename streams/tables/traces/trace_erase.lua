-- KEYS: the index, the sizes. ARGV: the requests to take off them, as USER:REQUEST.
for _, member in ipairs(ARGV) do unlist(member) end
