"""What differs between releases of Containerlab and Docker."""

import pytest

from orchestrator.blueprint.build import build_blueprint
from orchestrator.control.planning import Planner
from orchestrator.labfile import load_lab
from orchestrator.runtimes import clab_program
from orchestrator.runtimes.clab_file import clab_file, has_management_network
from orchestrator.runtimes.image import stream_error


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """Puts a program that only tells its version where `go install` would, off PATH."""
    monkeypatch.setenv("GOBIN", str(tmp_path))
    which = clab_program.host.which
    monkeypatch.setattr(clab_program.host, "which", lambda name: "/" in name and which(name))

    def install(says, module):
        record = f"mod\tgithub.com/srl-labs/containerlab\t{module}"
        program = tmp_path / "containerlab"
        program.write_text(f"""#!/bin/sh\necho '{{"version": "{says}"}}'\nexit\n{record}\n""")
        program.chmod(0o755)
        clab_program.examine.cache_clear()
        return clab_program.examine()

    yield install
    clab_program.examine.cache_clear()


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
    text = clab_file(build_blueprint(Planner(load_lab("five-nodes"))), "image:1", version=version)
    assert has_management_network(text) == has_one


def test_a_failure_in_dockers_stream_is_read_from_either_field():
    assert stream_error({"errorDetail": {"code": 1, "message": "no space"}}) == "no space"
    assert stream_error({"error": "no space"}) == "no space"
    assert stream_error({"errorDetail": {"code": 1}})
    assert stream_error({"stream": "error: a line of apt's"}) is None
