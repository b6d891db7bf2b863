# What sets the cycle time of a piston? This study chooses its own runs, and stops when it knows the indices
# well enough.

name: piston
seed: 1

inputs:
  mass:     {range: [30, 60], units: kg}
  area:     {range: [0.005, 0.02], units: m², description: surface of the piston}
  volume:   {range: [0.002, 0.01], units: m³, description: initial volume of gas}
  spring:   {range: [1000, 5000], units: N/m, description: spring coefficient}
  pressure: {range: [90000, 110000], units: Pa, description: atmospheric pressure}
  ambient:  {range: [290, 296], units: K, description: ambient temperature}
  gas:      {range: [340, 360], units: K, description: temperature of the filling gas}

design:
  runs: 30                   # the first round; about five for each input is enough
  adapt:
    index_tolerance: 0.02    # stop when every index is known to within this
    max_runs: 120            # or when these are spent; raise it later and the study goes on

simulator:
  python: piston.py:simulate
  runs_per_job: 30           # on a cluster; these runs take no time

outputs:
  cycle: {units: s, description: time of one cycle}
