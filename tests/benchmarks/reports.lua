-- Each request is the DELIVERED report on another message, from a file of queries.
local lines

function init(arguments)
  lines = io.lines(arguments[1])
end

function request()
  return wrk.format("GET", wrk.path .. "?" .. (lines() or error("the messages ran out")))
end
