name: cooling
inputs:
  rate: [0.1, 0.9]
  layers: {range: [1, 9], integer: true}
design: {runs: 4, replicates: 2}
simulator:
  command: python {study}/model.py {seed}
  templates: [deck.json.j2]
  stdin: deck.json
  copy: [offset.txt]
  watch: [material.txt]
  parameters: {air: 20}
  environment: {AIR: "{air}"}
  version: 2
outputs:
  heat: {pattern: 'heat = (\S+)'}
