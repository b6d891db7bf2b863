# Every kind of input, and every way to read an output.
inputs:
  a: {range: [1, 2], units: m, description: A length}
  normal: {distribution: normal, mean: 10, sd: 0.1}
  lognormal: {distribution: lognormal, log_mean: 3, log_sd: 0.01}
  triangular: {distribution: triangular, range: [0, 1], mode: 0.2}
  beta: {distribution: beta, range: [0, 1], alpha: 2, beta: 3}
  gamma: {distribution: gamma, parameters: {a: 2, scale: 0.5}}
  fixed: {value: 9.81}
  level: {levels: [1, 2, 5], weights: [1, 1, 2]}
design: {runs: 12, grown_from: [10]}
simulator:
  command: [python, "{study}/solver.py", "{a}"]
  link: [maps.nc]
  ignore: ["*.tmp"]
  timeout: 10m
  retries: 1
  max_failed: 0.1
  stop_after: 3
  runs_per_job: 6
  resources: {threads: 1, mem_mb: 100, runtime: 5, executor: {slurm_partition: batch}}
outputs:
  peak: {file: out.json, key: stats.peak, units: m, description: The peak}
  doubled: {file: out.json, python: "solver.py:read_doubled"}
  cells: {file: out.json, dims: [cell], fill: 0}
  deepest: {file: maps.nc, variable: depth, reduce: max}
  series:
    file: out.dat
    column: 2
    coordinate: time
    table: {header: 0, names: [time, value]}
    coordinate_units: {time: s}
    grid: {time: {start: 1, stop: 4, count: 3, log: true}}
