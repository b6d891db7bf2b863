"""The study file's `data:` section: runs that exist already, in place of a simulator."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from gasp.design.inputs import Input
from gasp.io.formats.detect import is_zarr_folder
from gasp.io.outputs.settings import Reduction
from gasp.io.patterns import is_pattern, locate, run_files
from gasp.io.tables.options import Names, TableOptions, option


class DataInput(Input):
    """An input of existing runs, which may leave its range to the data."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Checked as an `Input` once the range is known."""
        if self.range or self.value is not None or self.categories or isinstance(self.levels, tuple):
            return super()._check()  # type: ignore[operator]
        return self


class Data(TableOptions):
    """Runs that exist already. Paths are relative to the study file; names may hold * and ?."""

    table: str = Field(description="The table with a row for each run: its inputs, and perhaps its outputs.")
    outputs: Names = Field((), description="The columns or variables to analyse.")
    fields: dict[str, Names] = Field(
        {}, description="Outputs made of several columns, such as {casualties: day*}, each analysed as one."
    )
    output_file: str | None = Field(
        None,
        description="Where the outputs are, if not in the table: a second table, a file of arrays, "
        "or one file a run, named like out/run_{run}.nc.",
    )
    test_table: str | None = Field(None, description="A table of further runs, used only for validation.")
    test_output_file: str | None = Field(None, description="Where the outputs of the test runs are.")
    inputs: Names | None = Field(None, description="The input columns; by default all that are left.")
    ignore: Names = Field((), description="Columns to leave out.")
    id: str | None = Field(None, description="The column that names each run, and joins the files.")
    status: str | None = Field(None, description="The column that says whether each run succeeded.")
    success: Names | None = Field(None, description="The values of that column that mean success.")
    test_sheet: str | int | None = Field(None, description="The sheet of the test table, if not `sheet`.")
    output_sheet: str | int | None = Field(None, description="The sheet of the output file.")
    run_dimension: str | None = Field(None, description="The dimension of an array that counts the runs.")
    mask: str | None = Field(None, description="A variable that is 0 or missing in cells to leave out.")
    coordinate: str | None = Field(
        None,
        description="The column that holds a field's coordinate, or the name for a wide table's.",
    )

    reduce: Reduction | None = Field(
        None, description="Turn each series or field into one number, unless the output says otherwise."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.outputs and not self.fields:
            raise ValueError(f"say what to analyse with {option('outputs')}")
        if self.test_output_file and not self.test_table:
            raise ValueError(f"{option('test_output_file')} needs the runs' inputs in {option('test_table')}")
        return self

    @property
    def output_options(self) -> TableOptions:
        return self.of_file("output_", self.output_sheet)

    def files(self, folder: Path) -> list[Path]:
        """Every file that is read, given the study file's folder."""
        found: list[Path] = []
        for name in filter(None, [self.table, self.output_file, self.test_table, self.test_output_file]):
            found += run_files(folder, name).values() if is_pattern(folder, name) else [locate(folder, name)]
        # A Zarr store is a folder.
        inner = (
            sorted(filter(Path.is_file, path.rglob("*"))) if is_zarr_folder(path) else [path]
            for path in found
        )
        return list(dict.fromkeys(path for paths in inner for path in paths))
