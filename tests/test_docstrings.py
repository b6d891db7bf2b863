"""Everything public documents its parameters and its result, and has an example that runs as printed."""

import doctest
import inspect
import re

import matplotlib
import pytest
from matplotlib import pyplot

import gasp

matplotlib.use("agg")

PUBLIC = {
    f"{prefix}.{name}": member
    for prefix, owner, names in [
        ("gasp", gasp, gasp.__all__),
        ("plot", gasp.plot, gasp.plot.__all__),
        ("Emulator", gasp.Emulator, vars(gasp.Emulator)),
        ("Regressor", gasp.Regressor, ["fit", "predict"]),
    ]
    for name in names
    if not name.startswith("_") and callable(member := getattr(owner, name))
}


def section(member, title):
    found = re.search(rf"(?ms)^{title}\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", inspect.getdoc(member))
    return found[1] if found else ""


@pytest.mark.parametrize(
    "name", [name for name in PUBLIC if inspect.isfunction(PUBLIC[name]) or name == "gasp.Regressor"]
)
def test_the_parameters_and_the_result_are_described(name):
    member, signature = PUBLIC[name], inspect.signature(PUBLIC[name])
    described = re.findall(r"(?m)^\**(\w+)", section(member, "Parameters"))
    assert described == [parameter for parameter in signature.parameters if parameter != "self"]
    assert bool(section(member, "Returns")) == (signature.return_annotation is not None)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gasp.GaspWarning")
@pytest.mark.parametrize("name", [name for name in PUBLIC if not name.startswith("Regressor.")])
def test_the_example_runs_as_printed(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(section(PUBLIC[name], "Examples"), {}, name, None, 0)
    results = doctest.DocTestRunner(verbose=False).run(example)
    pyplot.close("all")
    assert results.attempted and not results.failed
