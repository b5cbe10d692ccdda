"""What only the containerlab runtime has: containers, images, and labs that stand alone."""

import io
import itertools
import os
import subprocess
from pathlib import Path

import pytest

from orchestrator.deploy.docker_engine import docker_client
from orchestrator.deploy.node_image import node_image_name
from orchestrator.deploy.runtimes.containerlab import containerlab_command, no_modules_prefix
from tests.live.support import LiveLab, containers, require_runtime, until
from tests.live.test_lags import (
    assert_backbone_loses_only_in_its_events,
    assert_member_failures_leave_ospf_alone,
)
from tests.live.test_managed_routers import (
    assert_geant_routers_loses_only_in_its_failure,
    assert_rings_lose_no_packet,
)
from tests.support import sets, wattlab, wattlab_json

pytestmark = pytest.mark.containerlab


@pytest.fixture
def lab(tmp_path):
    with LiveLab(require_runtime("containerlab"), tmp_path) as lab:
        yield lab


@pytest.fixture
def image_with():
    """Makes a router image of one's own: the node image after one more command."""
    made = []

    def build(command):
        made.append(f"wattlab-test:{os.getpid()}-{len(made)}")
        recipe = io.BytesIO(f"FROM {node_image_name()}\nRUN {command}".encode())
        docker.images.build(fileobj=recipe, tag=made[-1], network_mode="none", forcerm=True)
        return made[-1]

    with docker_client() as docker:
        yield build
        for image in made:
            docker.images.remove(image, force=True)


def test_containers_are_unprivileged_labelled_and_have_no_management_network(lab, image_with):
    image = image_with("touch /mine")
    lab.up("five-nodes", f"routing.image={image}")
    ours = {c.labels["wattlab.node"]: c.attrs for c in containers() if lab.name in c.name}
    assert set(ours) == {*"ABCDE", "controller", "tester"}
    assert {node for node, attrs in ours.items() if attrs["Config"]["Image"] == image} == {"D", "E"}
    for attrs in ours.values():
        assert not attrs["HostConfig"]["Privileged"]
        assert attrs["HostConfig"]["NetworkMode"] == "none"
    assert "iperf" in lab.exec("A", "iperf3", "--version")
    wattlab("down", lab.name)


def test_a_failed_step_fails_the_deploy_and_shows_the_nodes_log(lab, image_with):
    image = image_with("printf '#!/bin/sh\\necho out of cheese; exit 1' >/usr/lib/frr/ospfd")
    (problem,) = lab.run("five-nodes", f"routing.image={image}", status=3)["problems"]
    assert problem.startswith("Node D could not be set up")
    assert "out of cheese" in problem


def test_an_exported_lab_forwards_under_containerlab_alone(lab):
    out = wattlab_json("export", "five-nodes", "--out", "alone", *sets(f"name={lab.name}"))
    topology = ["--topo", str(Path(out["topology"]).resolve())]

    def inside(node, *words):
        with docker_client() as docker:
            return docker.containers.get(f"clab-{lab.name}-{node}").exec_run(list(words))

    try:
        subprocess.run(
            [*no_modules_prefix(), *containerlab_command(), "deploy", *topology], check=True
        )
        until(lambda: b"in force" in inside("controller", "cat", "/run/log/controller.log").output)
        for a, b in itertools.permutations("ABCDE", 2):
            until(lambda a=a, b=b: inside(a, "ping", "-c1", "-W1", b).exit_code == 0, 30)
        assert b"nw_dst" in inside("C", "ovs-ofctl", "dump-flows", "br0").output
    finally:
        subprocess.run([*containerlab_command(), "destroy", "--cleanup", *topology], check=True)


def test_links_sleep_and_wake_at_managed_routers(lab):
    assert_rings_lose_no_packet(lab, 2, rings=1)


def test_a_member_fails_and_no_adjacency_changes(lab):
    assert_member_failures_leave_ospf_alone(lab)


@pytest.mark.on_request
def test_backbone_loses_packets_only_in_its_failure_and_no_marked_one_in_its_spike(lab):
    assert_backbone_loses_only_in_its_events(lab)


@pytest.mark.on_request
def test_geant_routers_loses_packets_only_in_its_failure(lab):
    assert_geant_routers_loses_only_in_its_failure(lab)
