"""A table as a caller that needs all its columns reads it."""

from gasp.io.tables.table import load_table


def read_table(path, options=None):
    table = load_table(path, options)
    table.require(table.flaws)
    if table.units:
        table.frame.attrs["units"] = table.units
    return table.frame
