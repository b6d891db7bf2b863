# Which component tolerances matter in a Sallen-Key low-pass filter? Needs ngspice on the PATH
# (Debian and Ubuntu: apt-get install ngspice).

name: circuit
seed: 1

inputs:
  R1: {range: [9.5e3, 10.5e3], units: Ω}
  R2: {range: [9.5e3, 10.5e3], units: Ω}
  C1: {range: [37.6e-9, 56.4e-9], units: F}
  C2: {range: [3.76e-9, 5.64e-9], units: F}
  gbw: {range: [2e5, 2e6], distribution: loguniform, units: Hz, description: gain-bandwidth of the amplifier}

design: {runs: 50, test_runs: 15}

simulator:
  templates: [filter.cir.j2]    # becomes filter.cir in each run's folder, with the values filled in
  parameters: {open_loop_gain: 1e5}
  command: ngspice -b filter.cir
  timeout: 30s
  runs_per_job: 20

outputs:
  cutoff: {pattern: '^cutoff\s*=\s*(\S+)', units: Hz, description: frequency at -3 dB}    # from standard output
  peaking: {pattern: '^peaking\s*=\s*(\S+)', units: dB, description: highest gain}
  gain:
    file: response.txt
    column: gain
    coordinate: frequency
    coordinate_units: {frequency: Hz}
    grid: {frequency: {start: 100, stop: 1e4, count: 41, log: true}}
    units: dB
