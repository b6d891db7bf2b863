# Will a slope slide? Its inputs depend on each other, so the report leads with Shapley effects.

name: slope
seed: 1

inputs:
  cohesion:     {distribution: lognormal, mean: 8, sd: 2.5, units: kPa}
  friction:     {distribution: normal, mean: 32, sd: 3, units: degrees, description: angle of friction}
  soil_depth:   {range: [1.5, 4], units: m}
  water_height: {range: [0, 4], units: m, description: of the water table above the rock}
  sand:         {range: [0.2, 0.8]}
  silt:         {range: [0.1, 0.6]}
  clay:         {range: [0.05, 0.4]}

dependence:
  correlations: [[cohesion, friction, -0.6]]
  constraints: ["water_height < soil_depth"]    # no run breaks this
  fractions: [[sand, silt, clay]]               # they sum to one

design: {runs: 60, test_runs: 20}

simulator:
  python: slope.py:simulate

outputs:
  safety:          {description: factor of safety of a slope of 30 degrees}
  safety_by_angle: {description: factor of safety of slopes from 20 to 45 degrees}

analysis:
  groups: {texture: [sand, silt, clay]}
