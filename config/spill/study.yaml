# Two spills of a pollutant spread along a channel. The simulator is a separate program that writes a
# space × time field, so the indices say where and when each input matters.

name: spill
seed: 1

inputs:
  mass:      {range: [7, 13], units: kg, description: mass of each spill}
  diffusion: {range: [0.02, 0.12], distribution: loguniform, units: km²/h}
  place:     {range: [0.01, 3], units: km, description: place of the second spill}
  delay:     {range: [30.01, 30.295], units: h, description: time of the second spill}

design: {runs: 40, test_runs: 20}

simulator:
  # Runs in the run's own folder; {study} is this file's.
  command: python {study}/spill.py --mass {mass} --diffusion {diffusion} --place {place} --delay {delay}
  timeout: 1m
  runs_per_job: 15

outputs:
  peak:          {file: result.json, key: peak, units: kg/km, description: highest concentration at 2.5 km}
  concentration: {file: field.nc, variable: c}
