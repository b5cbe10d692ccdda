"""The types and the JSON schema of `result.json`.

Other tests validate the results that they make: released, live, remote and simulated ones.
"""

import json
from pathlib import Path

import jsonschema
import pytest

import wattlab as wl
from orchestrator.control.planner import Planner
from orchestrator.experiment.result_writer import finish_recording, start_recording
from orchestrator.model.expectation import FIGURES
from orchestrator.results.folder import ResultFolder
from orchestrator.results.schema import result_schema, result_schema_json
from orchestrator.results.validity import LiveEvidence
from orchestrator.results.verdict import RunContext
from tests.result_schema import SCHEMA_PATH, assert_fits_schema

SCHEMA = result_schema()
DEFINITIONS = SCHEMA["$defs"]


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    events = [{"at": "0.5s", "fail_link": ["A", "C"]}]
    lab = wl.load_lab("five-nodes", {"duration": "2s", "events": events})
    return wl.simulate(lab, tmp_path_factory.mktemp("out"))


def schema_at(path):
    """Follow a dotted path through objects, maps and lists."""
    part = DEFINITIONS["Result"]
    for key in path.split("."):
        if "properties" in part:
            part = part["properties"][key]
        else:
            assert key in part["propertyNames"]["enum"]
            part = part["additionalProperties"]
        part = part.get("items", part)
        if "$ref" in part:
            part = DEFINITIONS[part["$ref"].removeprefix("#/$defs/")]
    return part


def test_the_shipped_schema_is_in_step(request):
    if request.config.getoption("--update-golden"):
        SCHEMA_PATH.write_text(result_schema_json())
    assert SCHEMA_PATH.read_text() == result_schema_json(), (
        "If the change is meant, run pytest --update-golden"
    )
    jsonschema.Draft202012Validator.check_schema(SCHEMA)


def test_every_key_is_described():
    undescribed = [
        f"{name}.{key}"
        for name, definition in DEFINITIONS.items()
        for key, part in definition["properties"].items()
        if not part.get("description")
    ]
    assert undescribed == []


@pytest.mark.parametrize("name", FIGURES)
def test_each_figure_of_expect_is_a_number_in_the_schema(name):
    part = schema_at(FIGURES[name].path)
    types = {option["type"] for option in part.get("anyOf", [part])}
    assert types - {"null"} in ({"number"}, {"integer"})


def test_a_new_result_has_the_keys_that_only_older_ones_may_lack(result):
    assert type(result) is dict
    assert set(DEFINITIONS["Result"]["properties"]) - set(result) == {
        "bundles",
        "cards_asleep_max",
        "clock",
        "flows",
        "host",
        "runbook",
    }
    assert set(result["packets"]) == set(schema_at("packets")["properties"])
    assert set(result["delay"]) == set(schema_at("delay")["properties"])
    assert set(result["events"][0]) == set(schema_at("events")["properties"])
    causes = schema_at("packets.lost_by_cause")["propertyNames"]["enum"]
    assert list(result["packets"]["lost_by_cause"]) == causes


def test_the_shipped_schema_allows_a_later_key_and_a_run_without_a_plan(result):
    validator = jsonschema.Draft202012Validator(SCHEMA)
    assert validator.is_valid(result | {"later": 1})
    assert validator.is_valid({"verdict": "no plan", "problems": []})
    assert not validator.is_valid({"verdict": "pass", "problems": []})


@pytest.mark.parametrize("change", [{"later": 1}, {"verdict": "fine"}, {"seed": 0.5}, {"load": {}}])
def test_the_tests_own_check_refuses_a_wrong_result(result, change):
    assert_fits_schema(result)
    with pytest.raises(jsonschema.ValidationError):
        assert_fits_schema(result | change)


@pytest.mark.parametrize("lab", ["five-nodes", "bundle-qos", "abilene-inband", "emma-backhaul"])
def test_a_live_run_that_ends_before_its_first_sample_fits(lab):
    recorder = start_recording(Planner(wl.load_lab(lab)), ResultFolder(Path("out")))
    context = RunContext("netns", {}, interrupted=True, live=LiveEvidence())
    result = finish_recording(recorder, context)
    assert result["delay"]["mean_s"] is None
    assert_fits_schema(result)
    assert result == json.loads(Path("out/result.json").read_text())
