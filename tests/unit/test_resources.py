"""The digest by which stored runs, workers and hosts are told apart."""

import io
import shutil
import subprocess
import tomllib
from pathlib import Path
from subprocess import PIPE
from types import SimpleNamespace

import pytest

from orchestrator import HostError, __version__, resources
from orchestrator.labfile import load_lab
from orchestrator.remote import client, protocol
from orchestrator.sweeps.job import SweepJob, run_job
from tests.support import ROOT, WATTLAB


@pytest.fixture
def installed(monkeypatch):
    """A copy that is laid out as the wheel is."""
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]
    places = {package: package for package in wheel["targets"]["wheel"]["packages"]}
    places |= wheel["targets"]["wheel"]["force-include"]
    for source, target in places.items():
        shutil.copytree(ROOT / source, target, ignore=shutil.ignore_patterns("__pycache__"))
    resources.build_id()
    monkeypatch.setattr(resources, "_PACKAGE", Path("orchestrator").resolve())
    return Path("orchestrator")


def test_the_digest_follows_what_a_result_depends_on_and_nothing_else(installed):
    for name in "data/labs/mine.yml", "data/configs/.hosts.swp", "data/configs/Dockerfile~":
        (installed / name).write_text("stray")
    template = installed / "data/quagga_templates/ospfd.conf.j2"
    template.write_bytes(template.read_bytes().replace(b"\n", b"\r\n"))
    seen = [resources.compute_build_id()]
    assert seen == [resources.build_id()]

    for folder in "strategies", "data/configs/nodes", "data/ovs_templates", "data/quagga_templates":
        path = min(filter(Path.is_file, (installed / folder).iterdir()))
        path.write_bytes(path.read_bytes() + b"# changed\n")
        seen.append(resources.compute_build_id())
    template.rename(template.with_name("ospfd2.conf.j2"))
    assert len({*seen, resources.compute_build_id()}) == 6


def test_a_worker_of_another_build_refuses_the_run():
    job = SweepJob.from_lab(load_lab("five-nodes"), None)
    other = SweepJob(job.files, None, f"{__version__}+other")
    assert other.key != job.key
    with pytest.raises(HostError, match=r"and the sweep \S+\+other: .* Install the same"):
        run_job(other)


def test_a_worker_whose_templates_changed_under_it_refuses_the_run(installed):
    job = SweepJob.from_lab(load_lab("five-nodes"), None)
    (installed / "data/ovs_templates/bridge.sh.j2").write_text("changed")
    with pytest.raises(HostError, match="have changed since it started"):
        run_job(job)


def greeted_by(hello):
    """What the client sends to an agent that says this."""
    sent = io.BytesIO()
    channel = SimpleNamespace(
        exec_command=id, settimeout=id, recv=io.BytesIO(hello).read, sendall=sent.write
    )
    client._RemoteAgent("far", SimpleNamespace(open_session=lambda: channel)).start({}, {})
    return protocol.decode(sent.getvalue())


def test_a_remote_host_is_accepted_only_with_the_same_build_id():
    with subprocess.Popen([*WATTLAB, "agent"], stdin=PIPE, stdout=PIPE) as agent:
        hello = agent.stdout.readline()
    assert greeted_by(hello)["kind"] == "request"
    for version in __version__, f"{__version__}+other":
        with pytest.raises(HostError, match=r"far has Wattlab .* Install the same on both"):
            greeted_by(protocol.encode("hello", version=version))
