"""What differs between releases of Containerlab and Docker."""

import pytest

from orchestrator.control.planner import Planner
from orchestrator.deploy.node_configs import build_blueprint
from orchestrator.deploy.node_image import stream_error
from orchestrator.deploy.runtimes import containerlab
from orchestrator.deploy.runtimes.containerlab_topology import (
    has_management_network,
    render_topology,
)
from orchestrator.labfile import load_lab


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """Puts a program that only prints its version where `go install` would, off PATH."""
    monkeypatch.setenv("GOBIN", str(tmp_path))
    which = containerlab.host_commands.which
    monkeypatch.setattr(
        containerlab.host_commands, "which", lambda name: "/" in name and which(name)
    )

    def install(says, module):
        record = f"mod\tgithub.com/srl-labs/containerlab\t{module}"
        program = tmp_path / "containerlab"
        program.write_text(f"""#!/bin/sh\necho '{{"version": "{says}"}}'\nexit\n{record}\n""")
        program.chmod(0o755)
        containerlab.check_containerlab.cache_clear()
        return containerlab.check_containerlab()

    yield install
    containerlab.check_containerlab.cache_clear()


@pytest.mark.parametrize(
    ("says", "module", "ok", "detail"),
    [
        ("0.79.0", "(devel)", True, "0.79.0"),
        ("0.0.0", "v0.75.1", True, "0.75.1"),
        ("0.0.0", "v0.69.3", False, "0.69.3 is too old"),
        ("0.0.0", "(devel)", True, "0.0.0"),
    ],
)
def test_a_containerlab_from_go_install_has_its_modules_version(
    installed, says, module, ok, detail
):
    found = installed(says, module)
    assert (found.ok, found.detail) == (ok, detail)


@pytest.mark.parametrize(
    ("version", "has_one"), [((0, 70), True), ((0, 75), True), ((0, 76), False)]
)
def test_old_releases_make_a_management_network(version, has_one):
    text = render_topology(
        build_blueprint(Planner(load_lab("five-nodes"))), "image:1", version=version
    )
    assert has_management_network(text) == has_one


def test_a_failure_in_dockers_stream_is_read_from_either_field():
    assert stream_error({"errorDetail": {"code": 1, "message": "no space"}}) == "no space"
    assert stream_error({"error": "no space"}) == "no space"
    assert stream_error({"errorDetail": {"code": 1}})
    assert stream_error({"stream": "error: a line of apt's"}) is None


def test_an_old_containerlab_gets_only_the_keys_it_knows():
    text = render_topology(
        build_blueprint(Planner(load_lab("five-nodes"))), "image:1", version=(0, 70)
    )
    assert "privileged" not in text
    assert "mgmt" not in text
