format: 1
name: beam
seed: 3
inputs:
  load: {range: [1, 2], units: kN}
  span: {range: [2, 8], distribution: loguniform, units: m}
  wood: {categories: [oak, pine]}
design: {runs: 14, test_runs: 5}
simulator:
  python: model.py:simulate
  parameters: {scale: 2}
outputs:
  sag: {units: mm}
  curve: {emulator: {preset: robustgasp}}
analysis:
  groups: {beam: [span, wood]}
  thresholds: {sag: [6], curve: [1.5]}
  cell_weights: {curve: area}
  main_threshold: 0.001
  joint_threshold: 0.001
  inert_threshold: 0.05
  refit_without_inert: true
report: {title: A beam, formats: [png]}
