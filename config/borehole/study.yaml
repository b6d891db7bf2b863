# Water flow through a borehole between two aquifers. Which of its eight inputs matter?
#
#   gasp check study.yaml    check this file and try one run
#   gasp run study.yaml      run the study; run it again to go on after any interruption

name: borehole    # results go to results/borehole/
seed: 1           # the same seed gives the same design and the same numbers

# Each input is uniform over its range, unless it names a `distribution` such as loguniform or normal.
inputs:
  rw: {range: [0.05, 0.15], units: m, description: radius of the borehole}
  r:  {range: [100, 50000], units: m, description: radius of influence}
  Tu: {range: [63070, 115600], units: m²/yr, description: transmissivity of the upper aquifer}
  Hu: {range: [990, 1110], units: m, description: head of the upper aquifer}
  Tl: {range: [63.1, 116], units: m²/yr, description: transmissivity of the lower aquifer}
  Hl: {range: [700, 820], units: m, description: head of the lower aquifer}
  L:  {range: [1120, 1680], units: m, description: length of the borehole}
  Kw: {range: [9855, 12045], units: m/yr, description: hydraulic conductivity of the borehole}

design:
  runs: 80         # ten for each input is a good start; raise it later and finished runs are kept
  test_runs: 20    # kept aside to measure the emulator's error

simulator:
  python: borehole.py:simulate    # or any program:  command: "{study}/model --radius {rw} ..."
  runs_per_job: 50                # on a cluster; these runs take no time

outputs:
  flow: {units: m³/yr, description: flow through the borehole}
