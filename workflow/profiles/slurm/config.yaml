# Used by `gasp run --profile slurm`. To change it, copy this folder and name the copy.
__use_yte__: true
__definitions__:
  - from subprocess import getoutput

executor: slurm
jobs: 100
# A job that is cancelled, preempted or out of time is submitted again, and does only the runs it has left.
retries: 2
keep-going: true
latency-wait: 60
slurm-init-seconds-before-status-checks: 10
# Without accounting, sacct knows of no job.
slurm-status-command: ?"squeue" if "is disabled" in getoutput("sacct --noheader --jobs 1") else "sacct"
# The shell never sees the job's command line, so any folder name works.
slurm-pass-command-as-script: true
# For the analysis steps, and for runs whose study gives no `resources`.
default-resources:
  mem_mb: 4000
  runtime: 60
