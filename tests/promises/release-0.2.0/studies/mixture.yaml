inputs: {a: [1, 2], b: [1, 2], sand: [0, 1], clay: [0, 1]}
dependence: {correlations: [[a, b, 0.5]], constraints: [a < b + 0.5], fractions: [[sand, clay]]}
design: {runs: 12, adapt: {max_runs: 20, index_tolerance: 0.05, error: 0.1, batch: 4}}
simulator: {python: "solver.py:mixed"}
emulator: {solver: exact}
