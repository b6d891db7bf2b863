# Where does a storm flood a valley, and which input decides the depth there? Uses Landlab's overland flow:
# install gaspflow with the extra [flood].

name: flood
seed: 1

inputs:
  rain:      {range: [20, 80], units: mm/h, description: intensity of the storm}
  duration:  {range: [10, 30], units: min, description: length of the storm}
  roughness: {range: [0.02, 0.08], distribution: loguniform, description: Manning's n}
  losses:    {range: [0, 15], units: mm/h, description: infiltration}

design: {runs: 40, test_runs: 10}

simulator:
  python: flood.py:simulate    # returns a Dataset, whose coordinates and units are kept
  timeout: 5m

outputs: [depth, flooded_area]

analysis:
  thresholds: {depth: [0.1]}    # a hazard map: the probability of more than 10 cm of water
