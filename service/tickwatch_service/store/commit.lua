#!lua
-- The one write: streams of one shard, each with its state and event changes, all or nothing.
-- The first line makes Redis refuse the whole script, not half of it, when memory is full.
--
-- KEYS: those of keys.Shard, then one for each stream.
-- ARGV: events to keep, alerts to keep, then for each stream: its id, the sequence that was read,
--       the sequence to write ("" to delete), binding, state and changes ("" for no change).
-- Returns 1 for each stream that is now as asked, and 0 where another write came first.

local streams, events, by_stream, open, closed, alerts = unpack(KEYS, 1, 6)
local kept_events, kept_alerts = tonumber(ARGV[1]), ARGV[2]

local function flipped(member)
  local left, right = string.match(member, '^(.*)~(.*)$')
  return right .. '~' .. left
end

local function record(id, is_open, event, alert)
  redis.call('HSET', events, id, event)
  redis.call('ZADD', by_stream, 0, id)
  if is_open then
    redis.call('ZADD', open, 0, flipped(id))
  else
    redis.call('ZREM', open, flipped(id))
    while redis.call('ZCARD', closed) >= kept_events do
      local oldest = flipped(redis.call('ZPOPMIN', closed)[1])
      redis.call('HDEL', events, oldest)
      redis.call('ZREM', by_stream, oldest)
    end
    redis.call('ZADD', closed, 0, flipped(id))
  end
  if alert ~= '' then
    redis.call('XADD', alerts, 'MAXLEN', '~', kept_alerts, '*', 'alert', alert)
  end
end

local function write(key, id, read, sequence, binding, state, changes)
  local stored = redis.call('HMGET', key, 'sequence', 'before')
  local current, before = stored[1] or '', stored[2] or ''
  if read == sequence then -- only a check that what was read still stands
    return current == read and 1 or 0
  end
  if current ~= read then
    -- Sequences are never used twice, so to find ours means that only the reply was lost.
    local trail = ' ' .. current .. ' ' .. before .. ' '
    return sequence ~= '' and string.find(trail, ' ' .. sequence .. ' ', 1, true) and 1 or 0
  end

  if sequence == '' then
    redis.call('DEL', key)
    redis.call('ZREM', streams, id)
  else
    before = string.sub(current .. ' ' .. before, 1, 200)
    redis.call('HSET', key, 'sequence', sequence, 'before', before, 'state', state)
  end
  if binding ~= '' then
    redis.call('HSET', key, 'binding', binding)
    redis.call('ZADD', streams, 0, id)
  end
  if changes ~= '' then
    for _, change in ipairs(cjson.decode(changes)) do
      record(unpack(change))
    end
  end
  return 1
end

local outcomes = {}
for n = 1, #KEYS - 6 do
  outcomes[n] = write(KEYS[6 + n], unpack(ARGV, 6 * n - 3, 6 * n + 2))
end
return outcomes
