# A design from a file, and every emulator setting.
inputs: {a: [1, 2], b: [1, 2]}
design: {file: design.csv, table: {separator: comma}}
simulator: {python: "solver.py:product"}
emulator: {preset: robustgasp, seed: 2}
outputs:
  likelihood:
    key: y
    emulator: {preset: gasp, smoothness: estimate, smoothness_bounds: [1.5, 2], theta_bounds: [0, 5], starts: 2,
      select: cv, zero_tolerance: 0.01, tolerance: 1e-3, max_iterations: 100, min_nugget: 1e-8}
  given:
    key: y
    emulator: {kernel: gaussian, theta: [0.1, 0.1], variance: 4, noise: 1e-6}
  robust:
    key: y
    emulator: {estimation: posterior, prior_a: 0.3, prior_b: 1, prior_c: 0.5, nugget: estimate, replicates: all,
      log_inputs: [a], transform: sqrt, condition_bound: false}
  isotropic:
    key: y
    emulator: {prior: exponential, prior_rate: 0.2, isotropic: true, process: [a, b]}
  periodic:
    key: y
    emulator: {periodic: {b: 8}, ranges: [3, 3], trend: linear, trend_uncertainty: true}
  f:
    emulator: {outputs: components, components: 1}
