import pytest

from gasp.errors import GaspError
from gasp.io.yaml import load_yaml


@pytest.fixture
def load(tmp_path):
    def load(content):
        (path := tmp_path / "study.yaml").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return load_yaml(path)

    return load


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("1e-3", 0.001),
        ("1e5", 100000.0),
        ("-.5E+2", -50.0),
        ("1.0D+03", 1000.0),
        ("10_000", 10000),
        ("−2", -2),
        ("010", "010"),
        ("1:30", "1:30"),
        ("1d2", "1d2"),
        ("2024-05-01", "2024-05-01"),
        ("no", "no"),
        ("True", True),
        ("'1e5'", "1e5"),
        ("“clay”", "clay"),
        ("", None),
    ],
)
def test_values_mean_what_was_typed(load, typed, value):
    found = load(f"key: {typed}\n").data["key"]
    assert (found, type(found)) == (value, type(value))


def test_keys_are_always_text(load):
    names = ["on", "no", "lambda", "null", "true", "1e3", "y"]
    assert list(load("".join(f"{name}: 1\n" for name in names)).data) == names


@pytest.mark.parametrize(
    "content",
    [
        "é:\r\n  b: [1, 2]\r\n".encode("utf-8-sig"),
        "é:\n  b: [1, 2]\n".encode("utf-16"),
        "é:\n\tb:\t[1,\t2]\t\n",
        "é:\n\u00a0\u00a0b:\u00a0[1, 2]\n",
        "e\u0301:\n  b: [1, 2]\n",
        "---\né:\n  b: [1, 2]\n---\n",
        "```yaml\né:\n  b: [1, 2]\n```\n",
    ],
    ids=range(7),
)
def test_ways_of_saving_and_pasting(load, content):
    assert load(content).data == {"é": {"b": [1, 2]}}


def test_lines_lead_to_the_key_or_the_nearest_above(load):
    document = load("a: 1\n\nb:\n  c:\n    - 5\n    - 6\n")
    assert [document.line(keys) for keys in (["a"], ["b", "c", 1], ["b", "c", "absent"], ["z"])] == [
        1,
        6,
        4,
        None,
    ]


def test_merged_keys_may_be_overridden(load):
    assert load("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}\n").data["b"] == {"x": 1, "y": 3}


def test_repeated_keys_are_all_reported(load):
    text = "a: 1\nb: {x: 1, x: 2}\na: 2\n"
    inner, outer = load(text).mistakes[::-1]
    assert outer.startswith("line 3: 'a' is already given on line 1")
    assert inner.startswith("line 2: 'x' is already given on line 2")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a: 1\nb: [1, 2\nc: 3\n", "line 2.*Close every bracket"),
        ('a: "C:\\Users\\me"\n', "Windows path"),
        ("a: 1\ncommand: echo a: b\n", "line 2.*quotes"),
        ("a: 1\ncommand: {study}/run.sh\n", "line 2.*quotes"),
        ("a:\n    b: 1\n\tc: 2\n", "line 3.*spaces"),
        ("a: 1\n---\nb: 2\n", "second document"),
        ("a: \x07\n", "control character"),
        ("a: " + "[" * 5000, "nested"),
        ("a: &a [*a]\n", "expands"),
        ("a: &a {<<: *a}\n", "expands"),
        ("k0: &k0 [1, 1]\n" + "".join(f"k{i + 1}: &k{i + 1} [*k{i}, *k{i}]\n" for i in range(30)), "expands"),
        ("#" * 2**21, "limit"),
    ],
    ids=range(12),
)
def test_mistakes_and_limits(load, content, message):
    with pytest.raises(GaspError, match=message):
        load(content)
