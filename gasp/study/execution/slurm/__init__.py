"""What gasp asks of Slurm beyond what Snakemake's plugin does."""
