-- Sends each cookie of a file in turn, from a given position: wrk -s load.lua <url> -- <file> <position> [post]
local cookies, at, body = {}, 0, nil

function init(args)
  for line in io.lines(args[1]) do cookies[#cookies + 1] = line end
  at = tonumber(args[2])
  if args[3] then body = '{"text":"' .. string.rep("x", 300) .. '"}' end
end

function request()
  at = at + 1
  local headers = { Cookie = cookies[at % #cookies + 1], Accept = "*/*", ["Sec-Fetch-Site"] = "same-origin" }
  if body then headers["Content-Type"] = "application/json" end
  return wrk.format(body and "POST" or "GET", nil, headers, body)
end

function done(summary, latency)
  local e = summary.errors
  io.write(string.format('{"calls":%d,"micros":%d,"errors":%d,"p50":%d,"p99":%d}\n', summary.requests, summary.duration,
    e.connect + e.read + e.write + e.status + e.timeout, latency:percentile(50), latency:percentile(99)))
end
