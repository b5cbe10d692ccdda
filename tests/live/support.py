"""Drives live labs through the command line."""

import itertools
import json
import os
import re
import socket
import subprocess
import time
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from orchestrator.deploy.docker_engine import check_engine, docker_client
from orchestrator.deploy.lab_dir import LABS_DIR
from orchestrator.deploy.runtimes import RUNTIMES
from orchestrator.model.lab import RouterSoftware
from tests.result_schema import assert_fits_schema
from tests.support import WATTLAB, rows, sets, wattlab

_numbers = itertools.count()
fetch = build_opener(ProxyHandler({})).open


def lacking(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def require_runtime(name):
    lacks = [found for found in RUNTIMES[name].check_requirements() if not found.ok]
    if reason := "; ".join(f"{found.subject}: {found.detail}" for found in lacks):
        lacking(reason)
    RUNTIMES[name].prepare(RouterSoftware(), print)
    return name


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def until(condition, timeout_s=120, every_s=0.05):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(every_s)
    return value


def namespaces_in_use():
    found = set()
    for link in Path("/proc").glob("[0-9]*/ns/net"):
        try:
            found.add(str(link.readlink()))
        except OSError:
            continue
    return found


def host_network():
    listed = [subprocess.check_output(["ip", "-o", what]) for what in ("link", "route", "netns")]
    return [*listed, Path("/etc/hosts").read_text(), containers()]


def containers():
    if not check_engine().ok:
        return []
    with docker_client() as docker:
        return docker.containers.list(all=True, filters={"label": "containerlab"})


class LiveLab:
    """One lab with a name of its own. Leaving checks that nothing of it remains."""

    def __init__(self, runtime, folder):
        self.runtime, self.name = runtime, f"test-{os.getpid()}-{next(_numbers)}"
        self.out, self.log = folder / self.name, folder / f"{self.name}.log"
        self.process = None

    def __enter__(self):
        self._before = namespaces_in_use(), host_network()
        return self

    def __exit__(self, *_):
        if (LABS_DIR / self.name).exists():
            wattlab("down", self.name)
        if self.process:
            self.process.wait(60)
        self.assert_gone()

    def assert_gone(self):
        assert not (LABS_DIR / self.name).exists()
        until(lambda: namespaces_in_use() <= self._before[0], 10)
        assert host_network() == self._before[1]

    def arguments(self, lab, *overrides):
        return [str(lab), "--runtime", self.runtime, *sets(f"name={self.name}", *overrides)]

    def up(self, lab, *overrides):
        wattlab("up", *self.arguments(lab, *overrides))

    def start(self, lab, *overrides, program=WATTLAB, options=()):
        command = [*program, "run", *self.arguments(lab, *overrides), *options]
        command += ["--out", self.out, "--json"]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=log, start_new_session=True
            )

    def until(self, condition):
        """Wait for something that can be read in the result folder of the run."""

        def holds():
            assert self.process.poll() is None, self.log.read_text()
            # From another host, the files arrive one by one.
            are_there = all((self.out / name).exists() for name in ("events.jsonl", "links.csv"))
            return are_there and condition()

        until(holds, 600)

    def reach(self, time_s):
        """Wait until the run has measured this long."""
        self.until(lambda: any(float(r["time_s"]) >= time_s for r in rows(self.out / "links.csv")))

    @property
    def origin(self):
        """Where the run's own server listens."""
        return until(lambda: re.search(r"(http://127\.0\.0\.1:\d+)/metrics", self.log.read_text()))[
            1
        ]

    def finish(self, status=0):
        output, _ = self.process.communicate(timeout=600)
        assert "Traceback" not in self.log.read_text()
        assert self.process.returncode == status, self.log.read_text() + output.decode()
        self.assert_gone()
        result = json.loads(output)
        # A command that fails before the run begins prints an error in place of a result.
        if "error" not in result:
            assert_fits_schema(result)
        return result

    def run(self, lab, *overrides, status=0):
        self.start(lab, *overrides)
        return self.finish(status)

    def exec(self, node, *command, status=0):
        return wattlab("exec", self.name, node, "--", *command, status=status).stdout

    def sh(self, node, script):
        return self.exec(node, "sh", "-c", script)
