-- Sends one request for each value in turn. See load in wrk.go for the arguments.
local queue, first, last = {}, 1, 0
local threads = {}
wrong = 0

local function push(item)
  last = last + 1
  queue[last] = item
end

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  local file, content_type, authorization, body, expect = args[1], args[2], args[3], args[4], args[5]
  local chain = args[6] == "true"
  local function format(value)
    local one, two = value:match("^(%S*) ?(.*)$")
    local function fill(text)
      return (text:gsub("%$[12]", { ["$1"] = one, ["$2"] = two }))
    end
    local headers = { ["Content-Type"] = content_type, ["Accept"] = "application/json, text/event-stream" }
    if authorization ~= "" then
      headers["Authorization"] = fill(authorization)
    end
    for name, text in args[7]:gmatch("([^:\n]+): ([^\n]*)") do
      headers[name] = fill(text)
    end
    return wrk.format("POST", nil, headers, fill(body))
  end
  for value in io.lines(file) do
    push(format(value))
  end

  request = function()
    local item = queue[first]
    queue[first] = nil
    first = first + 1
    if not chain then
      push(item)
    end
    return item
  end
  if expect ~= "" then
    response = function(_, _, reply)
      if not reply:find(expect, 1, true) then
        wrong = wrong + 1
      elseif chain then
        push(format(reply:match('"refresh_token":"([^"]+)"')))
      end
    end
  end
end

-- wrk asks whether this exists only after it has called init.
function request() end

function done(summary, latency)
  local e = summary.errors
  local failures = e.connect + e.read + e.write + e.status + e.timeout + threads[1]:get("wrong")
  local rate = summary.requests / summary.duration * 1e6 -- the duration is in microseconds
  io.write(string.format("result %f %f %d\n", rate, latency:percentile(50), failures))
end
