data: {table: design.csv, output_file: maps.nc, outputs: [depth], run_dimension: member, mask: land}
