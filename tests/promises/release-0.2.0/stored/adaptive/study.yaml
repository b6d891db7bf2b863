name: ridge
inputs: {a: [0, 1], b: [0, 1]}
design: {runs: 10, adapt: {max_runs: 16, batch: 3, error: 1e-6}}
simulator: {python: "model.py:simulate"}
emulator: {preset: robustgasp}
report: {formats: [png]}
