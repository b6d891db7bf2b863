import bz2
import csv
import gzip
import io
import lzma
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from whole_tables import read_table

from gasp.errors import GaspError, GaspWarning
from gasp.io import limits
from gasp.io.tables.numbers import numbers_in
from gasp.io.tables.table import TableOptions, load_table, write_table

TRUTH = {"rayon": [0.5, 1250.25, -3e-05], "sol": ["clay", "lœss", "clay"], "n": [1, 20, 3000]}
CLEAN = "rayon,sol,n\n0.5,clay,1\n1250.25,lœss,20\n-3e-05,clay,3000\n"
HEADER, *BODY = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def lines(*parts):
    return "\n".join(parts) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "runs.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, TableOptions(**options))

    return read


def book(*sheets, **named):
    made = openpyxl.Workbook()
    made.remove(made.active)
    for title, content in [*((None, sheet) for sheet in sheets), *named.items()]:
        page = made.create_sheet(title)
        for row in content:
            page.append(row)
        page.cell(len(content) + 40, 12).number_format = "0.00"
    made.save(saved := io.BytesIO())
    return saved.getvalue()


CELLS = [list(TRUTH), *map(list, zip(*TRUTH.values(), strict=True))]
SAME_WITHOUT_NOTICE = {
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "decimal commas between spaces": EUROPEAN.replace(";", " "),
    "quoted decimal commas": lines(*('"' + line.replace(";", '","') + '"' for line in EUROPEAN.splitlines())),
    "tabs, trailing": CLEAN.replace(",", "\t").replace("\n", "\t\n"),
    "tabs that line up": CLEAN.replace(",", "\t").replace("0.5\t", "0.5\t\t").replace("rayon\t", "rayon\t\t"),
    "spaces": "  " + CLEAN.replace(",", "    ").replace("\n", "\n   "),
    "padding": CLEAN.replace(",", " , "),
    "markdown": lines(*(f"| {line.replace(',', ' | ')} |" for line in [HEADER, "---,:--,--:", *BODY])),
    "colours": CLEAN.replace("0.5", "\x1b[1;32m0.5\x1b[0m"),
    "single quotes": CLEAN.replace("rayon", "'rayon'"),
    "excel's hint": "sep=;\n" + EUROPEAN,
    "trailing commas in the body": lines(HEADER, *(line + "," for line in BODY)),
    "empty rows": lines(",,", HEADER, "", BODY[0], ",,", *BODY[1:], ",,", "  "),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "fortran": CLEAN.replace("1250.25", "1.25025D+03").replace("-3e-05", "-.3d-4"),
    "typography": CLEAN.replace("-3e-05", "−3×10^-5")
    .replace("1250.25", "1\u202f250.25")
    .replace("0.5", "０.５"),
    "title": "Runs of 3 May, second try\n\n" + CLEAN,
    "padded title": "Runs,,\nseed,42,\n,,\n" + CLEAN,
    "title as wide as the table": "My third study\n" + CLEAN.replace(",", " "),
    "groups above the names": "Inputs,,Outputs\n" + CLEAN,
    "comments": lines('# made by "me, 2024', HEADER, BODY[0], "% half way", *BODY[1:], "# end"),
    "trailing comment": CLEAN.replace(",20", ",20 # rerun"),
    "units": lines(HEADER, "m,,-", *BODY),
    "unknown units": lines(HEADER, "[furlong],,[1]", *BODY),
    "joined files in another order": lines(
        HEADER, BODY[0], "n,rayon,sol", "20,1250.25,lœss", HEADER, BODY[2]
    ),
    "joined files": lines(HEADER, BODY[0], "\ufeff" + HEADER, *BODY[1:]),
    "pandas": pd.DataFrame(TRUTH).to_csv(),
    "pandas twice": pd.DataFrame(TRUTH).rename_axis("Unnamed: 0").reset_index().to_csv(),
    "write.csv": lines('"",' + HEADER, *(f'"{at + 1}",{line}' for at, line in enumerate(BODY))),
    "write.table": lines(HEADER, *(f'"{at + 1}",{line}' for at, line in enumerate(BODY))).replace(",", " "),
    "xlsx": book(CELLS),
    "xlsx off the corner": book([["Title"], [], *([None, *row] for row in CELLS)]),
    "xlsx with numbers as text": book([line.split(";") for line in EUROPEAN.splitlines()]),
}
SAME_WITH_NOTICE = {
    "code page": (CLEAN.encode("cp1252"), "Windows-1252"),
    "stray byte": (CLEAN.encode().replace(b"20\n", b"20 # \xb0\n"), "Windows-1252"),
    "savetxt": ("# " + CLEAN.replace(",", " "), "comment on line 1"),
    "descriptions": (lines(HEADER, "well radius,soil type,step count", *BODY), "line 1 was taken"),
    "grouped digits": (EUROPEAN.replace("1250", "1.250").replace("3000", "3.000"), "read as 3000"),
    "percent": (CLEAN.replace("0.5", "50%"), "fractions"),
    "totals": (CLEAN + "Total,,3021\n", "line 5"),
    "unlabelled totals": (CLEAN + ",,3021\n", "line 5"),
    "footer": (CLEAN + "\nExported from the model\n", "line 6"),
    "a run commented out": (CLEAN + "#0.7,clay,5\n", "line 5"),
    "notes sheet": (book([["About this study"]], CELLS), "sheet"),
}


@pytest.mark.parametrize("form", SAME_WITHOUT_NOTICE)
@pytest.mark.filterwarnings("error")
def test_an_ordinary_file_reads_as_the_clean_one(read, form):
    frame = read(SAME_WITHOUT_NOTICE[form])
    assert frame.to_dict("list") == TRUTH
    assert frame["n"].dtype == np.int64


@pytest.mark.parametrize("form", SAME_WITH_NOTICE)
def test_a_guess_is_right_and_told(read, form):
    content, told = SAME_WITH_NOTICE[form]
    with pytest.warns(GaspWarning, match=told):
        assert read(content).to_dict("list") == TRUTH


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        (
            "a\tb\n1,234\t5\n2,500\t6\n",
            "line 2.*--decimal",
            {"decimal": "comma"},
            {"a": [1.234, 2.5], "b": [5, 6]},
        ),
        ("a;b\n1.234;5\n2.500;6\n", "--decimal", {"decimal": ","}, {"a": [1234, 2500], "b": [5, 6]}),
        ("1,2\n3,4\n", "--names", {"names": ["a", "b"]}, {"a": [1, 3], "b": [2, 4]}),
        ("1,2\n3,4\n", "--header", {"header": 1}, {"1": [3], "2": [4]}),
        (book(one=[["a", "b"], [1, 2], [3, 4]], two=CELLS), "one, two.*--sheet", {"sheet": "Two"}, TRUTH),
        (book(one=[["a", "b"], [1, 2], [3, 4]], two=CELLS), "--sheet", {"sheet": 2}, TRUTH),
    ],
    ids=range(6),
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, message, options, expected):
    with pytest.raises(GaspError, match=message):
        read(content)
    assert read(content, **options).to_dict("list") == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("a,b,a\n1,2,3\n", "more than one column called a"),
        ("a,b\n1,2\n3,4,5\n6,7\n8,9\n", "line 3 has 3 cells"),
        ("a b c\n1 2 3\n4 6\n7 8 9\n1 1 1\n", "line 3 has 2 cells"),
        ("a,b\n0.1,0.2,0.3\n0.4,0.5,0.6\n", "slipped"),
        ("a,b\n0,5,1,5\n0,25,1,75\n", "line 2 has 4 cells"),
        ('a,b\n1,x\n2,"y\n3,z\n', "line 3: a quote"),
        ("a,b\n1,2\n3,\x004\n", "line 3 holds a zero byte"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (book(CELLS)[:900], "damaged"),
        (book([["a", "b"], [1, 2], [3, "=A3*2"]]), "line 3.*no stored value"),
        (b"\xd0\xcf\x11\xe0\x00", "xls"),
        (b"CDF\x01\x00", "cut short"),
    ],
    ids=range(14),
)
def test_a_broken_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(GaspError, match=message):
        read(content)


def test_a_missing_file_gets_a_suggestion(read, tmp_path):
    read(CLEAN)
    with pytest.raises(GaspError, match=r"Did you mean 'runs\.csv'"):
        read_table(tmp_path / "run.csv")


@pytest.mark.parametrize(
    "marker", ["", "NA", "n/a", "NaN", "-nan", "#N/A", "#DIV/0!", "****", "-1.#IND", "-", "NULL"]
)
def test_a_missing_value_keeps_its_row(read, marker):
    for row in range(3):
        cells = [marker if at == row else "0.5" for at in range(3)]
        frame = read(lines("a,b", *(f"{cell},{at}" for at, cell in enumerate(cells))))
        assert frame["b"].tolist() == [0, 1, 2]
        assert frame["a"].isna().tolist() == [at == row for at in range(3)]


def test_a_crashed_first_run_is_neither_header_nor_units(read):
    for first in ["0.1,FAILED,FAILED,FAILED", "0.1,,,", "1,FAILED,FAILED,FAILED"]:
        frame = read(lines("x,a,b,c", first, "0.2,1,2,3", "0.3,4,5,6"))
        assert len(frame) == 3
        np.testing.assert_array_equal(numbers_in(frame["c"]), [np.nan, 3, 6])


def test_rows_cut_short_are_padded_with_a_notice(read):
    with pytest.warns(GaspWarning, match="line 3"):
        assert read("x,y\n1,2\n3\n5,6\n7,8\n")["y"].isna().tolist() == [False, True, False, False]


def test_labels_that_look_like_something_else_stay_labels(read):
    labels = ["none", "1_2", "2-3", "mean"]
    assert (
        read(lines("kind,x", *(f"{label},{at}" for at, label in enumerate(labels))))["kind"].tolist()
        == labels
    )


def test_fortran_exponents_without_a_letter_or_a_gap(read):
    frame = read("a b\n0.1234-101 1.0E+00\n1.0E+00-2.5E-01\n")
    assert frame.to_dict("list") == {"a": [0.1234e-101, 1], "b": [1, -0.25]}


def test_text_with_numbers_in_it_does_not_decide_the_separator(read):
    frame = read("run,x,note\n#1,2,see runs 4 5 6\n#2,4,see runs 7 8 9\n")
    assert frame[["run", "x"]].to_dict("list") == {"run": ["#1", "#2"], "x": [2, 4]}


def test_one_column(read):
    assert read("flow rate\n1.5\n2\n").to_dict("list") == {"flow rate": [1.5, 2]}
    assert read("flow\n1,5\n2,25\n").to_dict("list") == {"flow": [1.5, 2.25]}
    assert read("4.5\n", header=0).to_dict("list") == {"column_1": [4.5]}


def test_units_come_from_a_row_or_from_the_names(read):
    assert read("m,g,T\nkg,m/s2,s\n1,2,3\n4,5,6\n").attrs["units"] == {"m": "kg", "g": "m/s2", "T": "s"}
    assert read("r (m) q [m3/s] x[1]\n1 2 3\n4 5 6\n").attrs["units"] == {"r (m)": "m", "q [m3/s]": "m3/s"}


def test_options_for_encoding_and_missing_values(read):
    frame = read("温度,y\n1,-9999.0\n2,5\n".encode("shift_jis"), encoding="shift_jis", missing=[-9999])
    assert frame["温度"].tolist() == [1, 2]
    np.testing.assert_array_equal(frame["y"], [np.nan, 5])


def test_a_workbooks_own_numbers_ignore_the_decimal_option(read):
    assert read(book([["a", "b"], [1.234, "2,5"], [5.678, "1.000"]]), decimal=",").to_dict("list") == {
        "a": [1.234, 5.678],
        "b": [2.5, 1000],
    }


def test_the_number_of_runs_settles_a_header_of_numbers(tmp_path):
    (path := tmp_path / "wide.csv").write_text("2000,2001,2002\n5,3,4\n6,7,1\n")
    assert list(load_table(path, runs=2).frame) == ["2000", "2001", "2002"]
    assert len(load_table(path, runs=3).frame) == 3


def test_limits(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    with pytest.raises(GaspError, match="limit"):
        read(gzip.compress(b"1,2\n" * 30_000))
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", " " * 200_000)
    with pytest.raises(GaspError, match="unpacks"):
        read(packed.getvalue())
    monkeypatch.setattr(limits, "MAX_CELLS", 8)
    for content in [CLEAN, CLEAN.replace(",", " "), book(CELLS)]:
        with pytest.raises(GaspError, match="limit of 8 cells"):
            read(content)


def test_what_is_written_is_read_back_and_is_no_formula(tmp_path):
    names = ["=1+1", "+x", "-x", "@x", "'=x", "# n", "a;b", 'say "so"', "é, è", "% clay", "mean", "total"]
    rng = np.random.default_rng(0)
    for first in names:
        frame = pd.DataFrame({first: names, "y": rng.normal(size=12) * 10.0 ** rng.integers(-300, 300, 12)})
        write_table(frame, tmp_path / "out.csv")
        assert read_table(tmp_path / "out.csv").to_dict("list") == frame.to_dict("list")
        with (tmp_path / "out.csv").open(encoding="utf-8") as file:
            assert not any(row[0].startswith(tuple("=+-@")) for row in csv.reader(file))


def test_random_tables_under_a_title(read):
    rng = np.random.default_rng(1)
    for _ in range(300):
        n, d = rng.integers(2, 9), rng.integers(2, 6)
        scales = 10.0 ** rng.integers(-12, 17, d)
        frame = pd.DataFrame(rng.normal(size=(n, d)) * scales, columns=[f"x{at}" for at in range(d)])
        frame.iloc[rng.integers(n), -1] = np.nan
        if rng.random() < 0.5:
            frame.insert(rng.integers(d), "kind", rng.choice(["a b", "c", "d;e", "f, g"], n))
        text = frame.to_csv(
            sep=rng.choice(list(",;\t |")),
            decimal=rng.choice(list(".,")),
            index=rng.random() < 0.3,
            na_rep="NA",
        )
        pd.testing.assert_frame_equal(
            read(rng.choice(["", "Title\n", "# a note\n\n"]) + text), frame, check_exact=True, obj=text
        )


def random_table(rng):
    rows, names = rng.integers(2, 12), ["a", "flow rate", "x_1", "k2", "T", "größe", "note", "q,r", 'the "b"']
    makers = [
        lambda: rng.normal(size=rows) * 10.0 ** rng.integers(-12, 17),
        lambda: np.where(rng.random(rows) < 0.3, np.nan, rng.random(rows)),
        lambda: rng.integers(-50, 5000, rows),
        lambda: rng.choice(["clay", "fine sand", "d;e", "f, g", "a|b", 'say "so"', "two\nlines"], rows),
        lambda: np.full(rows, np.nan),
    ]
    kinds = rng.permutation([0, *rng.integers(len(makers), size=rng.integers(1, 6))])
    return pd.DataFrame(
        {name: makers[kind]() for name, kind in zip(rng.permutation(names), kinds, strict=False)}
    )


def written_by_pandas(frame, rng):
    index = rng.choice(["none", "count", "shuffled", "labels", "named"])
    if index == "shuffled":
        frame = frame.set_axis(rng.permutation(len(frame)) + 3)
    elif index == "labels":
        frame = frame.set_axis([f"run_{at}" for at in range(len(frame))])
    elif index == "named":
        frame = frame.rename_axis("run")
    text = frame.to_csv(
        sep=rng.choice(list(",;\t |")),
        decimal=rng.choice(list("..,")),
        index=index != "none",
        na_rep=rng.choice(["", "", "NA"]),
        quoting=int(rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])),
    )
    return text, frame.reset_index(drop=index != "named")


def written_by_csv(frame, rng):
    changes = {"delimiter": rng.choice(list(";| "))} if rng.random() < 0.3 else {}
    writer = csv.writer(text := io.StringIO(), rng.choice(["excel", "excel-tab", "unix"]), **changes)
    rows = [list(frame), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]
    writer.writerows(rows if rng.random() < 0.5 else ([at or "", *row] for at, row in enumerate(rows)))
    return text.getvalue(), frame


@pytest.mark.parametrize("write", [written_by_pandas, written_by_csv])
def test_a_random_table_comes_back_with_the_same_values_under_the_same_names(read, write):
    rng = np.random.default_rng(3)
    for _ in range(250):
        text, frame = write(random_table(rng), rng)
        pd.testing.assert_frame_equal(read(text), frame, check_exact=True, check_column_type=False, obj=text)


def test_damage_gives_a_table_or_a_message_and_never_a_crash(read):
    rng, outcomes = np.random.default_rng(2), set()
    pieces = [*',;\t |"\n#%.-1e', "NA", "x", "Total", "1,5", "(m)"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GaspWarning)
        for trial in range(1500):
            text = list(CLEAN if trial % 2 else "")
            for _ in range(rng.integers(1, 14)):
                at = rng.integers(len(text) + 1)
                text[at : at + rng.integers(3)] = [rng.choice(pieces)]
            try:
                outcomes.add(len(read("".join(text))) > 0)
            except GaspError:
                outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_between_spaces_a_word_of_failure_stands_for_the_rest_of_the_row(read):
    with pytest.warns(GaspWarning, match="line 3"):
        frame = read("x a b\n1 2 3\n4 FAILED\n5 6 7\n8 9 1\n")
    np.testing.assert_array_equal(frame["b"], [3, np.nan, 7, 1])
