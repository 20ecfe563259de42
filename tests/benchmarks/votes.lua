-- Each request is a new vote for one of five options, from one of a million numbers.
local run, count = "", 0

function init(arguments)
  run = arguments[1]
  math.randomseed(tonumber(run:sub(-9)))
end

function request()
  count = count + 1
  return wrk.format("GET", string.format(
    "%s?msisdn=35845%07d&to=16233&msg=BIISI+%d&op=FISRA&dlrid=%s-%d&scts=%d000&parts=1",
    wrk.path, math.random(1000000), math.random(5), run, count, os.time()))
end
