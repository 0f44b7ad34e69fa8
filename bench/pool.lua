-- For wrk, with one thread: sends each request of a pool once, and prints the outcome as a line of JSON.
local pool, worker

function setup(thread)
  worker = thread
end

function init(args)
  pool = assert(io.open(args[1], "rb"))
  ran_out, not_ok, first_not_ok = false, 0, ""
  -- Uneven pauses, so that the connections do not fall into step.
  if args[2] then delay = function() return math.random(0, 2 * tonumber(args[2]) - 2) end end
end

function request()
  local length = pool:read(8)
  if length then return pool:read(tonumber(length)) end
  ran_out = true
  wrk.thread:stop()
  return wrk.format()
end

-- wrk's own count of bad answers starts at 400.
function response(status, headers)
  if status == 200 then return end
  not_ok = not_ok + 1
  if not_ok > 1 then return end
  first_not_ok = status .. " " .. (headers["Countersign-Reason"] or headers["countersign-reason"] or "")
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format(
    '{"answered":%d,"seconds":%f,"p50Ms":%f,"p99Ms":%f,"socketErrors":%d,"ranOut":%s,"notOk":%d,"firstNotOk":"%s"}',
    summary.requests, summary.duration / 1e6, latency:percentile(50) / 1e3, latency:percentile(99) / 1e3,
    errors.connect + errors.read + errors.write + errors.timeout,
    tostring(worker:get("ran_out")), worker:get("not_ok"), worker:get("first_not_ok")
  ))
end
