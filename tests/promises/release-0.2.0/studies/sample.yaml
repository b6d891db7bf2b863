inputs: {a: [1, 2], b: [1, 2]}
dependence: {sample: draws.csv}
design: {runs: 12}
simulator: {python: "solver.py:product"}
