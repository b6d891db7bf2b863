data: {table: design.csv, output_file: maps.nc, outputs: [depth], reduce: max}
dependence: {from_runs: false}
