-- wrk script. Arguments: a file with one row of JSON on each line, the number of streams, the
-- rows in each request, the first millisecond to use, and for several rows the sensors' names.

local rows, streams, per_request, clock, sensors
local sent, bodies = 0, {}

function init(arguments)
  rows = {}
  for line in io.lines(arguments[1]) do
    rows[#rows + 1] = line
  end
  streams, per_request = tonumber(arguments[2]), tonumber(arguments[3])
  clock, sensors = tonumber(arguments[4]), arguments[5]
  for first = 1, #rows - per_request + 1, per_request do
    bodies[#bodies + 1] = table.concat(rows, ',', first, first + per_request - 1)
  end
end

local function stamp(milliseconds)
  local seconds = math.floor(milliseconds / 1000)
  return string.format('"2025-01-01T%02d:%02d:%02d.%03dZ"', math.floor(seconds / 3600),
    math.floor(seconds / 60) % 60, seconds % 60, milliseconds % 1000)
end

function request()
  local first, stamps = clock + math.floor(sent / streams) * per_request, {}
  for index = 1, per_request do
    stamps[index] = stamp(first + index)
  end
  local values, body = bodies[math.random(#bodies)], nil
  if per_request == 1 then
    body = '{"timestamp":' .. stamps[1] .. ',"values":' .. values .. '}'
  else
    body = '{"sensors":' .. sensors .. ',"timestamps":[' .. table.concat(stamps, ',')
      .. '],"rows":[' .. values .. ']}'
  end
  local path = '/v1/streams/s' .. sent % streams .. '/readings'
  sent = sent + 1
  return wrk.format('POST', path, { ['Content-Type'] = 'application/json' }, body)
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format('RESULT %d %d %d %d %d', summary.requests, summary.duration,
    latency:percentile(50), latency:percentile(99),
    errors.status + errors.connect + errors.read + errors.write))
end
