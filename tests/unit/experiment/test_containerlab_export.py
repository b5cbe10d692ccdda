import json
from pathlib import Path

import jsonschema
import pytest
import yaml

from orchestrator.control.planner import Planner
from orchestrator.deploy.node_configs import build_blueprint
from orchestrator.deploy.node_image import node_image_name
from orchestrator.deploy.runtimes.containerlab_topology import render_topology
from orchestrator.errors import InputError
from orchestrator.experiment import export
from orchestrator.experiment.lab_up import lab_at_peak
from orchestrator.labfile import dump_lab, load_lab, ready_labs
from tests.support import sample


@pytest.fixture(autouse=True)
def _without_an_engine(monkeypatch, tmp_path):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/none")


@pytest.mark.parametrize("name", ready_labs())
def test_every_ready_lab_fits_containerlabs_schema(name):
    schema = json.loads(sample("clab/clab.schema.json").read_text())
    blueprint = build_blueprint(Planner(load_lab(name)))
    for managed_name in (None, "driven"):
        document = yaml.safe_load(render_topology(blueprint, "image:1", managed_name=managed_name))
        jsonschema.Draft7Validator(schema).validate(document)


def test_an_export_holds_every_file_that_it_names():
    topology = export(load_lab("five-nodes"), Path("out"))
    nodes = yaml.safe_load(topology.read_text())["topology"]["nodes"]
    assert len(nodes) == 7
    for node in nodes.values():
        assert all((topology.parent / bind.split(":")[0]).exists() for bind in node["binds"])
    assert Path("out/image/orchestrator/data/configs/Dockerfile").exists()
    with pytest.raises(InputError, match="not empty"):
        export(load_lab("five-nodes"), Path("out"))


def test_the_images_tag_follows_its_content(monkeypatch):
    default = node_image_name()
    assert default == node_image_name()
    monkeypatch.setenv("WATTLAB_BASE_IMAGE", "my-own:base")
    assert node_image_name() != default


@pytest.mark.parametrize("strategy", ["senator", "emma", "spr", "greedy"])
def test_after_lab_up_with_arrivals_the_controller_uses_the_precomputed_plans(strategy):
    keys = [f"strategy={strategy}", "traffic.arrivals.rate=1M", "topology.generate=ring"]
    host = Planner(lab_at_peak(load_lab("emma-backhaul", keys)))
    Path("lab.yml").write_text(dump_lab(host.lab))
    assert (
        Planner(load_lab("lab.yml"), host.export_precomputed()).export_precomputed()
        == host.export_precomputed()
    )
