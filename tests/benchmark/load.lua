-- wrk's script. Its argument is a file, written by wrk.mjs, that returns the job.
-- wrk is faster with no `request` and no `response`, so each is defined only for a job that needs it.

wrong = 0
local threads = {}

function setup(thread)
  table.insert(threads, thread)
end

local function take_turns(calls)
  local formatted, turn = {}, 0
  for index, call in ipairs(calls) do
    formatted[index] = wrk.format(nil, call.path, { Authorization = call.authorization })
  end
  request = function()
    turn = turn % #formatted + 1
    return formatted[turn]
  end
end

local function expect(text)
  response = function(status, _, body)
    if status ~= 200 or not body:find(text, 1, true) then wrong = wrong + 1 end
  end
end

-- Each token is sent once, and the one in its reply joins the queue.
local function rotate(queue)
  local sent, is_spent = 0, {}
  request = function()
    sent = math.min(sent + 1, #queue)
    is_spent[queue[sent]] = true
    return wrk.format(nil, nil, nil, "grant_type=refresh_token&refresh_token=" .. queue[sent])
  end
  response = function(status, _, body)
    local token = status == 200 and body:find('"id_token":"', 1, true) and body:match('"refresh_token":"([^"]+)"')
    if token and not is_spent[token] then table.insert(queue, token) else wrong = wrong + 1 end
  end
end

function init(args)
  local job = dofile(args[1])
  wrk.method = job.method or "GET"
  wrk.body = job.uploadBytes and string.rep("x", job.uploadBytes) or job.body
  for name, value in pairs(job.headers or {}) do wrk.headers[name] = value end
  if job.calls then take_turns(job.calls) end
  if job.expect then expect(job.expect) end
  if job.refreshTokens then rotate(job.refreshTokens) end
end

function done(summary, latency)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.timeout
  failed = failed + math.max(errors.status, threads[1]:get("wrong"))
  print(string.format('{"replies":%d,"failed":%d,"bytes":%d,"seconds":%f,"p99":%f}',
    summary.requests, failed, summary.bytes, summary.duration / 1e6, latency:percentile(99) / 1e3))
end
