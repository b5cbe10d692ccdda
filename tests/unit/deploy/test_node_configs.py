import re
import subprocess
from ipaddress import IPv4Address, IPv4Network

import pytest

from orchestrator.control.planner import Planner
from orchestrator.deploy.node_configs import build_blueprint
from orchestrator.errors import InputError
from orchestrator.labfile import load_lab
from tests.support import lab_from


def blueprint_of(lab, **options):
    return build_blueprint(Planner(lab), **options)


def test_the_files_of_a_legacy_router(golden):
    (router,) = [node for node in blueprint_of(load_lab("five-nodes")).nodes if node.id == "E"]
    names = ("addresses.ip", "shaping.tc", "ospfd.conf")
    golden("router-files.txt", "".join(f"==> {name}\n{router.files[name]}" for name in names))


def test_every_address_is_from_the_benchmarking_range():
    text = "".join(
        str(t) for n in blueprint_of(load_lab("atlanta-senator")).nodes for t in n.files.values()
    )
    addresses = set(map(IPv4Address, re.findall(r"\b\d+\.\d+\.\d+\.\d+\b", text)))
    outside = {str(a) for a in addresses if a not in IPv4Network("198.18.0.0/15")}
    assert outside == {"127.0.0.1"}


def test_a_nodes_name_reaches_no_script_and_no_path():
    names = ["$(reboot)", "../..", "a b; c", "tester", "東京", "大阪"]
    blueprint = blueprint_of(lab_from(topology={"links": [[names[0], n] for n in names[1:]]}))
    ids = [node.id for node in blueprint.nodes]
    assert ids == [
        "reboot",
        "node",
        "a-b-c",
        "tester-2",
        "node-2",
        "node-3",
        "tester",
        "controller",
    ]
    for node in blueprint.nodes:
        for file, text in node.files.items():
            if file not in ("lab.yml", "prepared.json", "hosts"):
                assert not any(name in text for name in names if name != "tester")
            if file.endswith(".sh"):
                subprocess.run(["sh", "-n"], input=text, text=True, check=True)


def test_propagation_is_emulated_only_where_the_kernel_has_netem():
    lab = lab_from(topology={"links": [{"between": ["A", "B"], "delay": "5ms"}]})
    assert "netem delay 5000us" in blueprint_of(lab, netem=True).nodes[0].files["shaping.tc"]
    assert "netem" not in blueprint_of(lab).nodes[0].files["shaping.tc"]


def test_a_route_that_outlasts_the_ttl_is_refused_before_anything_is_deployed():
    def chain_with_demand_to(last):
        return lab_from(
            topology={"links": [[f"n{n}", f"n{n + 1}"] for n in range(254)]},
            traffic={"demands": [{"from": "n0", "to": last, "rate": "1G"}]},
            strategy="ospf",
        )

    assert len(blueprint_of(chain_with_demand_to("n253")).nodes) == 256
    with pytest.raises(InputError, match="from n0 to n254 has 254 hops"):
        blueprint_of(chain_with_demand_to("n254"))


def test_the_controllers_lab_file_lists_no_events():
    (controller,) = [
        n
        for n in build_blueprint(Planner(load_lab("atlanta-failure"))).nodes
        if n.id == "controller"
    ]
    assert b"events: []" in controller.files["lab.yml"]
