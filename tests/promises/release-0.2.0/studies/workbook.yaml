data:
  table: book.xlsx
  sheet: inputs
  output_file: book.xlsx
  output_sheet: outputs
  test_table: book.xlsx
  test_sheet: test inputs
  test_output_file: test.csv
  id: case
  inputs: [a, b]
  outputs: [y]
