# The user has removed runs/ and kept ensemble.nc. No rule may own that file now, or Snakemake could delete it.
rule design:
    input:
        products("gather"),


rule gather:
    input:
        products("gather"),
