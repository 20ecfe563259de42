-- Each request is a new purchase, from one of a million numbers.
local run, more, count = "", "", 0

function init(arguments)
  run, more = arguments[1], arguments[2] and "+" .. arguments[2] or ""
  math.randomseed(tonumber(run:sub(-9)))
end

function request()
  count = count + 1
  return wrk.format("GET", string.format(
    "%s?msisdn=35845%07d&to=16233&msg=S%%C4%%C4+Town%d%s&op=FISRA&dlrid=%s-%d&scts=%d000&parts=1",
    wrk.path, math.random(1000000), math.random(300), more, run, count, os.time()))
end
