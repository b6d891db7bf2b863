data:
  table: runs.txt
  separator: semicolon
  decimal: ","
  encoding: cp1251
  header: 0
  names: [a, b, cost, state, y, day1, day2]
  missing: ["-9999"]
  ignore: [cost]
  status: state
  success: [готово]
  outputs: [y]
  fields: {days: day*}
  coordinate: day
