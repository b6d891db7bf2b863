# Snakemake reads this by itself. gasp's stamps say which steps are current, so its other triggers are off.
rerun-triggers: [mtime]
