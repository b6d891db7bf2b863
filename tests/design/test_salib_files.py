import pytest
from numpy.testing import assert_allclose
from SALib.util import read_param_file

import gasp
from gasp.design.inputs import parse_inputs
from gasp.study.config.schema import parse_study

FILE = "#name,low,high,group,dist\na,0,1,soil,unif\nb,0,1,soil,unif\nc,0.5,0.1,NA,norm\n"


@pytest.mark.parametrize("separator", [",", " ", "\t"])
def test_a_parameter_file_means_what_it_means_to_salib(tmp_path, separator):
    (path := tmp_path / "p.txt").write_text(FILE.replace(",", separator))
    assert parse_inputs(path) == parse_inputs(read_param_file(path))
    assert list(gasp.maximin_lhs(5, str(path))) == ["a", "b", "c"]


def test_a_faulty_line_is_named(tmp_path):
    (path := tmp_path / "p.txt").write_text("a 0 1\nb 0,5 1\n")
    with pytest.raises(gasp.GaspError, match="line 2"):
        parse_inputs(path)


def test_groups_reach_the_indices_and_the_study(tmp_path):
    (path := tmp_path / "p.txt").write_text(FILE.replace("0.5,0.1,NA,norm", "0,1,NA,unif"))
    x = gasp.maximin_lhs(20, problem := read_param_file(path))
    indices = gasp.sobol(gasp.fit(x, x.a + x.b + x.c, "robustgasp"), problem, draws=0)
    assert_allclose(indices["group_first"].sel(group=["soil", "c"]), [2 / 3, 1 / 3], atol=1e-3)
    for inputs in ("p.txt", problem):
        settings = {"inputs": inputs, "simulator": {"command": "true"}, "outputs": {"y": {"pattern": "(.)"}}}
        study = parse_study(settings | {"analysis": {"groups": {"ends": ["a", "c"]}}}, tmp_path)
        assert study.analysis.groups == {"soil": ["a", "b"], "c": ["c"], "ends": ["a", "c"]}
