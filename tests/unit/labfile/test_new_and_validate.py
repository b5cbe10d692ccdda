import copy
import json
import re
import shutil
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.errors import InputError
from orchestrator.formats.yaml_file import read_yaml
from orchestrator.labfile import dump_lab, load_lab, ready_labs
from orchestrator.labfile.json_schema import SHIPPED_SCHEMA_PATH, lab_schema, lab_schema_json
from orchestrator.labfile.new import write_new_lab
from tests.support import DATA, ROOT, wattlab, wattlab_json

SCHEMA = lab_schema()
EDITOR = jsonschema.Draft7Validator(SCHEMA)
LINE = "topology: {links: [[A, B], [B, C]]}\n"


def test_validate_gives_the_line_and_the_nearest_key_of_every_bad_lab():
    Path("a.yml").write_text(f"{LINE}trafic: {{}}\n")
    Path("b.yml").write_text(f"{LINE}strategy:\n  name: senator\n  margn: 1s\n")
    errors = wattlab("validate", "a.yml", "five-nodes", "b.yml", status=2).stderr
    assert "a.yml, line 2: trafic: unknown key. Did you mean 'traffic'?" in errors
    assert "b.yml, line 4: strategy.margn: unknown key. Did you mean 'margin'?" in errors


def test_a_new_lab_is_valid_and_never_overwrites():
    wattlab("new", "mine")
    assert wattlab_json("validate", "mine.yml")["labs"][0]["nodes"] == 15
    Path("mine.yml").write_text("my work")
    with pytest.raises(InputError, match="exists already"):
        write_new_lab(Path("mine"))
    assert Path("mine.yml").read_text() == "my work"


def test_a_new_labs_commented_events_fit_its_topology():
    shutil.copy(DATA / "triangle.gml", "my: net.gml")
    Path("labs").mkdir()
    path = write_new_lab(Path("labs/x"), source="my: net.gml")
    path.write_text(re.sub(r"# (- \{|power_saved)", r"\1", path.read_text()))
    assert len(load_lab(path).events) == 2
    EDITOR.validate(yaml.safe_load(path.read_text()))
    assert load_lab(write_new_lab(Path("copy"), like="bundle-qos")).name == "copy"


def test_the_shipped_schema_is_in_step(request):
    if request.config.getoption("--update-golden"):
        SHIPPED_SCHEMA_PATH.write_text(lab_schema_json())
    printed = wattlab("validate", "--schema").stdout
    assert printed == SHIPPED_SCHEMA_PATH.read_text(), (
        "If the change is meant, run pytest --update-golden"
    )
    assert json.loads(printed) == SCHEMA
    jsonschema.Draft7Validator.check_schema(SCHEMA)
    assert '"description": ""' not in printed, "Describe the key in configs/lab-keys.yml"


@pytest.mark.parametrize(
    "path", [*ready_labs().values(), *ROOT.glob("examples/*.yml")], ids=lambda path: path.stem
)
def test_an_editor_accepts_every_ready_lab(path):
    EDITOR.validate(yaml.safe_load(path.read_text()))


@pytest.mark.parametrize(
    ("text", "is_valid"),
    [
        ("topology: sndlib/atlanta", True),
        ("topology: {generate: ring, capacity: 100 Mbps, sdn: all}", True),
        ("topology: {nodes: [1, {name: 2}], links: [[1, 2]], capacity: 1e9}", True),
        (f"{LINE}traffic: {{flows: [60%, 0.4], probes: 1M, profile: [30%, {{level: 1}}]}}", True),
        (f"{LINE}traffic: {{arrivals: {{rate: [1M, 2M]}}}}\nstrategy: emma", True),
        (f"{LINE}strategy: {{margin: 1.5 min}}\npower: {{name: x, node_w: 5}}\nseed:", True),
        ("name: x", False),
        (f"{LINE}trafic: {{}}", False),
        (f"{LINE}duration: 10Gbit", False),
        (f"{LINE}traffic: {{load: 30}}", False),
        (f"{LINE}strategy: senater", False),
        (f"{LINE}strategy: {{name: greedy, margin: 1s}}", False),
        (f"{LINE}strategy: {{qos: none}}", False),
        (f"{LINE}events: [{{at: 1s, fail_link: [A]}}]", False),
        (f"{LINE}expect: {{loss: 1%}}", False),
        ("topology: {links: [[A, B]], capacity: 10GB}", False),
    ],
)
def test_the_schema_and_the_loader_agree(text, is_valid):
    Path("lab.yml").write_text(text)
    assert EDITOR.is_valid(yaml.safe_load(text)) == is_valid
    if is_valid:
        EDITOR.validate(yaml.safe_load(dump_lab(load_lab("lab.yml"))))
    else:
        with pytest.raises(InputError):
            load_lab("lab.yml")


@pytest.mark.parametrize("name", ready_labs())
def test_a_ready_lab_loads_back_field_for_field(name):
    def fields(lab):
        return vars(lab) | {"network": (lab.network.nodes, lab.network.links)}

    lab = load_lab(name)
    Path("dumped.yml").write_text(dump_lab(lab))
    assert fields(load_lab("dumped.yml")) == fields(lab)


SMALL_LABS = [
    read_yaml(ready_labs()[name]).data for name in ("five-nodes", "bundle-qos", "emma-backhaul")
]
SECTIONS = [SCHEMA, *SCHEMA["definitions"].values()]
KEYS = sorted({key for section in SECTIONS for key in section.get("properties", ())})
WORDS = [
    *("A", "S1", "auto", "all", "ring", "day", "ear", "ospf", "greedy", "emma", "true"),
    "",
    ".",
]
AMOUNTS = ["0", "1", "2", "-1", "1e-300", "1e290", "nan", "50%", "0%", "1ms", "1Gbit", "<= 1", None]
VALUES = st.recursive(
    st.sampled_from([*WORDS, *AMOUNTS, "x.py", "a\0b", "x" * 300]),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=2)
    ),
    max_leaves=3,
)


def places_in(value):
    keys = (
        value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    )
    for key in keys:
        yield value, key
        yield from places_in(value[key])


@settings(max_examples=300)
@given(st.data())
def test_no_mutated_lab_gives_a_traceback(data):
    """The mutations keep the YAML sound, so they reach the checks behind the parser."""
    document = copy.deepcopy(data.draw(st.sampled_from(SMALL_LABS)))
    for _ in range(data.draw(st.integers(1, 2))):
        parent, key = data.draw(st.sampled_from(list(places_in(document))))
        siblings = [
            known
            for section in SECTIONS
            if key in section.get("properties", ())
            for known in section["properties"]
        ]
        key = data.draw(st.sampled_from([key, *siblings]))
        parent[key] = data.draw(VALUES)
    Path("lab.yml").write_text(yaml.safe_dump(document))
    try:
        outcome = dump_lab(load_lab("lab.yml"))
    except InputError as error:
        outcome = str(error)
    assert outcome.startswith(("version: 2\n", "lab.yml", "strategy.tunnels"))
