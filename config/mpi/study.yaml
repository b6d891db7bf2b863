# How hot is a rod after ten minutes? Each run is an MPI program on two ranks. Needs `mpirun` on the PATH
# (Debian and Ubuntu: apt-get install openmpi-bin) and gaspflow's extra [mpi].

name: mpi
seed: 1

inputs:
  length:      {range: [20, 30], units: cm}
  diffusivity: {range: [1, 3], units: cm²/min}
  loss:        {range: [0.01, 0.05], units: 1/min, description: cooling through the sides}

design: {runs: 20}

simulator:
  # Without `--bind-to none`, runs that share a machine would all take its first cores.
  command: mpirun -n {tasks} --bind-to none python {study}/rod.py {length} {diffusivity} {loss}
  # modules: [openmpi]          # on a cluster that offers MPI as a module
  timeout: 5m
  runs_per_job: 10
  resources:
    tasks: 2
    mem_mb: 500
    # executor: {slurm_account: my_project, slurm_partition: batch}

outputs:
  peak: {file: result.json, units: K, description: highest excess temperature}
