"""Finds out what this machine can do, and the cure for what it cannot.

MERGED: Refuses a lab that this machine has no room for, before anything is deployed.
"""

import os
import re
import shutil
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from orchestrator.deploy import host_commands
from orchestrator.deploy.blueprint import Blueprint, NodeKind
from orchestrator.deploy.lab_dir import LABS_DIR
from orchestrator.errors import HostError
from orchestrator.linux.procfs import available_memory_bytes

_SUITE_FOLDERS = {"frr": ("/usr/lib/frr", "/usr/libexec/frr"), "quagga": ("/usr/lib/quagga",)}
_SUITE_NAMES = {"frr": "FRR", "quagga": "Quagga"}
_KERNEL_NEEDS = {
    "veth": "ip link add name one type veth peer name two",
    "HTB": "tc qdisc add dev lo root htb",
    "u32 and mirred": "tc qdisc add dev lo clsact && tc filter add dev lo ingress "
    "u32 match u32 0 0 action mirred egress redirect dev lo",
    "tap": "ip tuntap add dev three mode tap",
    "VXLAN": "ip link add name four type vxlan id 1 dstport 4789",
}
_MIB = 1 << 20
_MEMORY_BYTES = {NodeKind.ROUTER: 16 * _MIB, NodeKind.SWITCH: 42 * _MIB}
_PYTHON_BYTES = 150 * _MIB
_ROUTE_BYTES = 4096
"""What one router spends on knowing of one wire."""
_FOLDER_BYTES = _MIB // 4
_TASKS = 30


@dataclass(frozen=True)
class PreflightResult:
    subject: str
    ok: bool
    detail: str
    cure: str = ""
    is_version: bool = False


def examine_account() -> PreflightResult:
    if sys.platform != "linux":
        return PreflightResult(
            "Linux", False, sys.platform, "Use Linux, or `wattlab simulate` here."
        )
    if os.geteuid() != 0:
        return PreflightResult(
            "root", False, "not root", "Run this with sudo, or use `wattlab simulate`."
        )
    return PreflightResult("root", True, "running as root")


def examine_program(
    subject: str, package: str, *programs: str, flag: str = "--version"
) -> PreflightResult:
    cure = _cure(package)
    if missing := [program for program in programs if not host_commands.which(program)]:
        return PreflightResult(subject, False, f"{', '.join(missing)} not found", cure)
    try:
        output = host_commands.call([programs[0], flag])
    except HostError as error:
        return PreflightResult(subject, False, f"{programs[0]} does not run: {error}", cure)
    version = re.search(r"\d+\.\d+[\w.]*", output)
    return PreflightResult(subject, True, version[0] if version else "unknown", is_version=True)


def examine_suite(suite: str) -> PreflightResult:
    """Both suites call their programs zebra and ospfd. Quagga's versions end at 1."""
    for folder in (*_SUITE_FOLDERS[suite], *host_commands.environment()["PATH"].split(os.pathsep)):
        if host_commands.which(f"{folder}/ospfd"):
            found = examine_program(
                _SUITE_NAMES[suite], suite, f"{folder}/ospfd", f"{folder}/zebra"
            )
            if found.ok and found.detail.startswith(("0.", "1.")) == (suite == "quagga"):
                return found
    cure = "Put its programs on PATH" if suite == "quagga" else _cure("frr")
    return PreflightResult(_SUITE_NAMES[suite], False, "ospfd not found", f"{cure.rstrip('.')}.")


def examine_basics() -> list[PreflightResult]:
    """What every runtime needs."""
    findings = [
        examine_account(),
        examine_program("iproute2", "iproute2", "ip", "tc", "bridge", flag="-V"),
        examine_program("util-linux", "util-linux", "unshare", "nsenter", "setsid"),
    ]
    return [*findings, *([examine_kernel()] if all(found.ok for found in findings) else [])]


def _cure(package: str) -> str:
    return f"Run `sudo scripts/setup`, or `sudo apt-get install {package}`."


def examine_kernel() -> PreflightResult:
    # One namespace for all is quicker. Only if that fails does it matter which need is not met.
    if kernel_can(" && ".join(_KERNEL_NEEDS.values())):
        return PreflightResult("kernel", True, os.uname().release, is_version=True)
    if not kernel_can("true"):
        cure = "In a container, grant NET_ADMIN, NET_RAW and SYS_ADMIN."
        return PreflightResult("kernel", False, "cannot make a namespace", cure)
    missing = [name for name, probe in _KERNEL_NEEDS.items() if not kernel_can(probe)]
    has_tun = Path("/dev/net/tun").exists()
    cure = "Install this kernel's extra modules." if has_tun else "Provide /dev/net/tun."
    return PreflightResult("kernel", False, f"lacks {', '.join(missing)}", cure)


def has_netem() -> bool:
    return kernel_can("tc qdisc add dev lo root netem delay 1ms")


def has_ipv6() -> bool:
    return Path("/proc/sys/net/ipv6").exists()


def kernel_can(script: str) -> bool:
    """Try it, in a namespace that ends with the attempt."""
    try:
        host_commands.call(["unshare", "--net", "sh", "-c", script])
    except HostError:
        return False
    return True


def admit(blueprint: Blueprint) -> None:
    kinds = Counter(node.kind for node in blueprint.nodes)
    count = kinds.total()
    memory = sum(_MEMORY_BYTES.get(kind, _PYTHON_BYTES) * nodes for kind, nodes in kinds.items())
    memory += count * len(blueprint.wires) * _ROUTE_BYTES
    files = (f for node in blueprint.nodes for f in node.files.values() if isinstance(f, Path))
    space = count * _FOLDER_BYTES + sum(file.stat().st_size for file in files)

    lacks = []
    if memory > (free := available_memory_bytes()):
        cure = "Free some, or use fewer nodes or fewer SDN nodes"
        lacks.append(
            f"memory: about {memory // _MIB} MiB are needed, {free // _MIB} are free. {cure}."
        )
    if space > (free := shutil.disk_usage(LABS_DIR.parent).free):
        cure = (
            f"Enlarge it: `sudo mount -o remount,size={2 * space // _MIB + 256}M {LABS_DIR.parent}`"
        )
        lacks.append(
            f"{LABS_DIR.parent}: {space // _MIB} MiB are needed, {free // _MIB} are free. {cure}."
        )
    needs = {
        "user.max_net_namespaces": count,
        "kernel.pid_max": count * _TASKS,
        "kernel.threads-max": count * _TASKS,
        # Each wire has a neighbour at either end, and OSPF's multicast address beside it.
        "net.ipv4.neigh.default.gc_thresh3": 2 * len(blueprint.wires),
    }
    for key, need in needs.items():
        if (limit := kernel_limit(key)) is not None and limit < need:
            lacks.append(f"{key}: is {limit}. Raise it: `sudo sysctl -w {key}={2 * need}`.")
    if lacks:
        lines = [f"{blueprint.name} is too large for this machine:", *lacks]
        raise HostError("\n  ".join(lines) + "\n`wattlab simulate` needs none of this.")


def kernel_limit(key: str) -> int | None:
    try:
        return int(Path("/proc/sys", *key.split(".")).read_text())
    except OSError:
        return None
