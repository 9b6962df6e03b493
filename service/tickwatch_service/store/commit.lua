#!lua
-- The one write: streams of one shard, each with its state and all that goes with it.
-- The first line makes Redis refuse the whole script, not half of it, when memory is full.
--
-- KEYS: those of keys.Shard, then for each stream those of keys.of_stream.
-- ARGV: events to keep, alerts to keep, replicas to wait for, then for each stream the
--       arguments of `write`.
-- Returns 1 for each stream that is now as asked, and 0 where another write came first.

local SHARD_KEYS, ARGUMENTS = 9, 9
local streams, events, verdicts, by_stream, open, closed, unacknowledged, awaiting, alerts =
  unpack(KEYS, 1, SHARD_KEYS)
local kept_events, kept_alerts = tonumber(ARGV[1]), ARGV[2]
local now = redis.call('TIME')[1]

local function flipped(member)
  local left, right = string.match(member, '^(.*)~(.*)$')
  return right .. '~' .. left
end

local function await(id, awaits)
  local change = awaits and redis.call('ZADD', unacknowledged, 0, flipped(id))
    or 0 - redis.call('ZREM', unacknowledged, flipped(id))
  local stream = string.match(id, '^(.*)~')
  if change ~= 0 and redis.call('HINCRBY', awaiting, stream, change) == 0 then
    redis.call('HDEL', awaiting, stream)
  end
end

-- What a write may do besides. Each is given the key of the stream's history first.
local effects = {}

function effects.event(_, id, is_open, awaits, event, alert)
  redis.call('HSET', events, id, event)
  await(id, awaits)
  redis.call('ZADD', by_stream, 0, id)
  if is_open then
    redis.call('ZADD', open, 0, flipped(id))
  elseif not redis.call('ZSCORE', closed, flipped(id)) then
    redis.call('ZREM', open, flipped(id))
    while redis.call('ZCARD', closed) >= kept_events do
      local oldest = flipped(redis.call('ZPOPMIN', closed)[1])
      redis.call('HDEL', events, oldest)
      redis.call('HDEL', verdicts, oldest)
      redis.call('ZREM', by_stream, oldest)
      await(oldest, false)
    end
    redis.call('ZADD', closed, 0, flipped(id))
  end
  if alert ~= '' then
    redis.call('XADD', alerts, 'MAXLEN', '~', kept_alerts, '*', 'alert', alert)
  end
end

-- Copy bytes, counted back from the end of the history, to an episode of at most `size` bytes.
function effects.record(history, episode, is_new, from, to, size, seconds)
  local have = is_new and 0 or redis.call('STRLEN', episode)
  if have < size and (is_new or have > 0) then
    local rows = string.sub(redis.call('GETRANGE', history, -from, -to - 1), 1, size - have)
    redis.call(is_new and 'SET' or 'APPEND', episode, rows)
  end
  if is_new then
    redis.call('EXPIRE', episode, seconds)
  else
    redis.call('EXPIRE', episode, seconds, 'GT') -- which leaves a confirmed one without expiry
  end
end

function effects.call(_, ...)
  redis.call(...)
end

local function take_effect(history, besides)
  for _, effect in ipairs(besides ~= '' and cjson.decode(besides) or {}) do
    effects[effect[1]](history, unpack(effect, 2))
  end
end

-- See patches.py.
local function apply(state, patch)
  local at = 1
  while at < #patch do
    local offset, length, first = struct.unpack('<I4I4', patch, at)
    if length == 0 then
      return redis.call('SET', state, string.sub(patch, first))
    end
    at = first + length
    redis.call('SETRANGE', state, offset, string.sub(patch, first, at - 1))
  end
end

-- `read` is the sequence that was read, and `sequence` the one to write, or "" to delete.
-- `binding` and `besides` are "" for none. `kept` is the size of the history, in bytes.
local function write(key, state, history, id, read, sequence, binding, intake, patch, rows, kept,
    besides)
  local stored = redis.call('HMGET', key, 'sequence', 'before')
  local current, before = stored[1] or '', stored[2] or ''
  if read == sequence then -- the stream stays as it was read, or stays deleted
    if current == read then
      take_effect(history, besides)
    end
    return current == read and 1 or 0
  end
  if current ~= read then
    -- Sequences are never used twice, so to find ours means that only the reply was lost.
    local trail = ' ' .. current .. ' ' .. before .. ' '
    return sequence ~= '' and string.find(trail, ' ' .. sequence .. ' ', 1, true) and 1 or 0
  end

  if sequence == '' then
    redis.call('DEL', key, state, history)
    redis.call('ZREM', streams, id)
  else
    before = string.sub(current .. ' ' .. before, 1, 200)
    redis.call('HSET', key, 'sequence', sequence, 'before', before, 'intake', intake,
      'written', now)
    apply(state, patch)
  end
  if binding ~= '' then
    redis.call('HSET', key, 'binding', binding)
    redis.call('ZADD', streams, 0, id)
  end
  local size = rows ~= '' and redis.call('APPEND', history, rows) or 0
  take_effect(history, besides)
  if size > 2 * tonumber(kept) then
    redis.call('SET', history, redis.call('GETRANGE', history, '-' .. kept, -1))
  end
  return 1
end

if ARGV[3] ~= '0' then
  -- WAIT covers only what its own connection wrote, and a reading sent again writes nothing.
  redis.call('SET', streams .. ':waited', now, 'EX', 60)
end

local outcomes = {}
for n = 1, (#KEYS - SHARD_KEYS) / 3 do
  local key, first = SHARD_KEYS + 3 * n, 4 + ARGUMENTS * (n - 1)
  outcomes[n] = write(KEYS[key - 2], KEYS[key - 1], KEYS[key],
    unpack(ARGV, first, first + ARGUMENTS - 1))
end
return outcomes
