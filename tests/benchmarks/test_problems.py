"""The drawn problems are the ones that the published figures were measured on."""

import hashlib
import json

import pytest
from support.reference import load_script, problems, read_problem

import greensfc

DIGESTS = {
    "abilene": "092b8534d4c0ffb7",
    "geant": "66d1ae9579e32bc0",
    "janos-us": "911111778aba10b8",
    "nobel-eu": "ae64a4271707635e",
    "cost266": "81a5dcbae56665a2",
    "germany50": "48b2f89df97ea9e0",
    "tatanld": "2b2df8e541b3c829",
    "gabriel500": "57c5da3f262cbd33",
    "polska": "fdd4330bf18aee6b",
    "nobel-us": "c542a56ae7841a5b",
    "india35": "2076d51349d6d65a",
    "reseeded-geant": "9b650bee533c5ded",
    "light-janos-us": "314bff3cf5c4f994",
    "tight-nobel-eu": "06f217f920fe3ed2",
    "tight-germany50": "2bdf7876c37cdc87",
    "busy-geant": "f8ac0ae1cdb39e7f",
    "busy-cost266": "1fbe5f3f08ea2950",
    "overloaded-janos-us": "6e3dc2aed39881e4",
    "sites-cost266": "6eae12b7bc2377f5",
    "sites-germany50": "3760eadc45600129",
    "fat-tree-8": "8c5ce94f2d8ce8ad",
    "ring5000": "a5db9b49fe6f92c4",
    "tight-janos-us": "e8bd5e6f737587e3",
    "tight-cost266": "cc26dd4c351f9849",
    "tight-geant": "caccd8929fb0047a",
    "overloaded-nobel-eu": "00976b6275f9c8c7",
    "sites-janos-us": "ca78e092442e0b6b",
    "fat-tree-6": "0cd85659729ad234",
    "tight-norway": "8ecd2a039e788b8a",
    "tight-janos-us-ca": "2051bf7245fed936",
    "tight-nobel-germany": "089859c216310e35",
    "france": "62b6feadcded115f",
    "pioro40": "e2e795f63f1dcd53",
    "reseeded-germany50": "f543834bbbdee0ae",
    "busy-ta1": "9dfafa56e4cb849f",
    "overloaded-geant": "d0a055a2c7272be4",
    "sites-nobel-eu": "842d70df4a42af52",
    "tight-india35": "d1bd01388484256e",
    "busy-nobel-eu": "efcff72e6f43798c",
    "fat-tree-4": "c93411f384c6b936",
    "operator-nobel-eu": "8777f2795092afa7",
    "operator-cost266": "a332ecaed5e794ec",
    "overloaded": "f2735bb418241e44",
    "scenario1": "07c47699d538fa4c",
    "scenario2": "55f3c2693b1ea470",
    "scenario3": "b83a0d44be76bd7d",
    "scenario4": "8cb51edd0414c970",
    "scenario5": "0c8ba01a980124cf",
}


def slow_if_large(name):
    return pytest.param(name, marks=pytest.mark.slow) if name in problems.LARGE else name


@pytest.mark.parametrize("name", [slow_if_large(name) for name in problems.PROBLEMS])
def test_a_problem_is_valid_and_has_its_pinned_digest(name):
    problem = read_problem(name)
    assert greensfc.Problem.model_validate(problem).flows
    assert hashlib.sha256(json.dumps(problem, sort_keys=True).encode()).hexdigest()[:16] == DIGESTS[name]


@pytest.mark.parametrize("folder", [pytest.param("backbones", marks=pytest.mark.slow), "shapes", "scenarios"])
def test_the_problems_equal_the_stored_ones(reference, folder):
    paths = sorted((reference / "problems" / folder).glob("*.json"))
    assert paths
    for path in paths:
        assert read_problem(path.stem) == json.loads(path.read_text(encoding="utf-8")), path.name


@pytest.mark.parametrize("name", problems.OPERATORS)
def test_an_operators_problem_equals_the_stored_one(reference, name):
    assert read_problem(name) == json.loads((reference / "deployments" / f"{name}.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", problems.FRESH)
def test_a_fresh_draw_equals_that_of_the_reference_recipe(reference, name):
    recipe = load_script(reference / "problems" / "recipe.py")
    draw = problems.FRESH[name]
    assert read_problem(name) == recipe.backbone(*draw.args, **draw.keywords)
