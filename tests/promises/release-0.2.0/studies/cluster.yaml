# What a run asks of a cluster, and the ways to tell that part of its output is no result.
inputs: {a: [1, 2], b: [1, 2]}
design: {runs: 12}
simulator:
  command: [python, "{study}/solver.py", "{a}"]
  container: env
  modules: []
  max_job_time: 24h
  resources: {tasks: 1, nodes: 1, gpus: 0}
outputs:
  depth: {file: out.nc, variable: depth, mask: land, missing: ["-1"], status: state, success: [done]}
