"""Checks, before anything is deployed, that this machine can run a live lab and has room for it.

Every check that fails comes with a hint on how to fix it.
"""

import os
import re
import shutil
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from orchestrator.deploy import host_commands
from orchestrator.deploy.blueprint import Blueprint, NodeKind
from orchestrator.deploy.lab_dir import LABS_DIR
from orchestrator.errors import HostError
from orchestrator.linux.procfs import available_memory_bytes

_SUITE_DIRS = {"frr": ("/usr/lib/frr", "/usr/libexec/frr"), "quagga": ("/usr/lib/quagga",)}
_SUITE_NAMES = {"frr": "FRR", "quagga": "Quagga"}
_KERNEL_FEATURE_TESTS = {
    "veth": "ip link add name one type veth peer name two",
    "HTB": "tc qdisc add dev lo root htb",
    "u32 and mirred": "tc qdisc add dev lo clsact && tc filter add dev lo ingress "
    "u32 match u32 0 0 action mirred egress redirect dev lo",
    "tap": "ip tuntap add dev three mode tap",
    "VXLAN": "ip link add name four type vxlan id 1 dstport 4789",
}
_NFTABLES_TEST = (
    'table netdev test { chain test { type filter hook ingress device "lo" priority 0; '
    'fwd to jhash ip saddr mod 2 map { 0 : "lo", 1 : "lo" }; }; }'
)

# Estimates of what a lab uses.
_MIB = 1 << 20
_NODE_MEMORY_BYTES = {
    NodeKind.ROUTER: 16 * _MIB,
    NodeKind.SWITCH: 42 * _MIB,
    NodeKind.CONTROLLER: 150 * _MIB,
    NodeKind.TESTER: 150 * _MIB,
    NodeKind.LAGS: 30 * _MIB,
}
_ROUTE_MEMORY_BYTES = 4096
"""The routing state that each node holds for each veth pair of the lab."""
_NODE_DIR_BYTES = _MIB // 4
_TASKS_PER_NODE = 30


@dataclass(frozen=True)
class PreflightResult:
    """The outcome of checking one requirement."""

    subject: str
    ok: bool
    detail: str
    hint: str = ""
    """What the user should do if the check has failed."""
    is_version: bool = False
    """Whether `detail` is the subject's version, which a run records in its result."""

    @classmethod
    def failure(cls, subject: str, detail: str, hint: str) -> "PreflightResult":
        return cls(subject, ok=False, detail=detail, hint=hint)

    @classmethod
    def version(cls, subject: str, version: str) -> "PreflightResult":
        """Return the result of a check that passed, and that found this version."""
        return cls(subject, ok=True, detail=version, is_version=True)


def check_common_requirements() -> list[PreflightResult]:
    """Check what every runtime needs."""
    results = [
        _check_root(),
        check_program("iproute2", "iproute2", "ip", "tc", "bridge", version_flag="-V"),
        check_program("util-linux", "util-linux", "unshare", "nsenter", "setsid"),
    ]
    # Testing the kernel takes all of the above.
    if all(result.ok for result in results):
        results.append(_check_kernel())
    return results


def check_program(
    subject: str, package: str, *programs: str, version_flag: str = "--version"
) -> PreflightResult:
    """Check that all the programs of a Debian package are installed, and that the first runs."""
    hint = _install_hint(package)
    if missing := [program for program in programs if not host_commands.which(program)]:
        return PreflightResult.failure(subject, f"{', '.join(missing)} not found", hint)
    try:
        output = host_commands.call([programs[0], version_flag])
    except HostError as error:
        return PreflightResult.failure(subject, f"{programs[0]} does not run: {error}", hint)
    version = re.search(r"\d+\.\d+[\w.]*", output)
    return PreflightResult.version(subject, version[0] if version else "unknown")


def check_routing_suite(suite: str) -> PreflightResult:
    """Check that the routing suite, `frr` or `quagga`, is installed.

    Both call their daemons zebra and ospfd. They differ in version: Quagga's are 0.x and 1.x.
    """
    name = _SUITE_NAMES[suite]
    wants_quagga = suite == "quagga"
    path_dirs = host_commands.environment()["PATH"].split(os.pathsep)
    for directory in (*_SUITE_DIRS[suite], *path_dirs):
        if host_commands.which(f"{directory}/ospfd"):
            result = check_program(name, suite, f"{directory}/ospfd", f"{directory}/zebra")
            is_quagga = result.detail.startswith(("0.", "1."))
            if result.ok and is_quagga == wants_quagga:
                return result
    hint = "Put its programs on PATH." if wants_quagga else _install_hint("frr")
    return PreflightResult.failure(name, "ospfd not found", hint)


def check_nftables() -> PreflightResult:
    """Check for the program and the kernel features that spread traffic over a LAG's members."""
    result = check_program("nftables", "nftables", "nft")
    if result.ok and not _succeeds_in_new_namespace(f"echo '{_NFTABLES_TEST}' | nft --file -"):
        hint = "LAGs need the kernel's nf_tables, nft_fwd_netdev and nft_hash. Install its modules."
        return PreflightResult.failure("nftables", "the kernel cannot hash and forward", hint)
    return result


def has_netem() -> bool:
    return _succeeds_in_new_namespace("tc qdisc add dev lo root netem delay 1ms")


def has_ipv6() -> bool:
    return Path("/proc/sys/net/ipv6").exists()


def check_resources(blueprint: Blueprint) -> None:
    """Raise `HostError` if the lab exceeds this machine's memory, /run or kernel limits."""
    if shortages := list(_resource_shortages(blueprint)):
        lines = [f"{blueprint.name} is too large for this machine:", *shortages]
        raise HostError("\n  ".join(lines) + "\n`wattlab simulate` needs none of this.")


def read_sysctl(key: str) -> int | None:
    """Return the value of a sysctl, or None if it cannot be read."""
    try:
        return int(Path("/proc/sys", *key.split(".")).read_text())
    except OSError:
        return None


def _resource_shortages(blueprint: Blueprint) -> Iterator[str]:
    """Yield a message for each resource of which this machine has too little for the lab."""
    node_count = len(blueprint.nodes)
    kinds = Counter(node.kind for node in blueprint.nodes)
    memory_bytes = sum(_NODE_MEMORY_BYTES[kind] * count for kind, count in kinds.items())
    memory_bytes += node_count * len(blueprint.veths) * _ROUTE_MEMORY_BYTES
    free_memory_bytes = available_memory_bytes()
    if memory_bytes > free_memory_bytes:
        yield (
            f"memory: about {memory_bytes // _MIB} MiB are needed, {free_memory_bytes // _MIB} are "
            "free. Free some, or use fewer nodes or fewer SDN nodes."
        )

    disk_bytes = node_count * _NODE_DIR_BYTES
    for node in blueprint.nodes:
        copied_files = (file for file in node.files.values() if isinstance(file, Path))
        disk_bytes += sum(file.stat().st_size for file in copied_files)
    run_dir = LABS_DIR.parent
    free_disk_bytes = shutil.disk_usage(run_dir).free
    if disk_bytes > free_disk_bytes:
        suggested_mib = 2 * disk_bytes // _MIB + 256
        yield (
            f"{run_dir}: {disk_bytes // _MIB} MiB are needed, {free_disk_bytes // _MIB} are free. "
            f"Enlarge it: `sudo mount -o remount,size={suggested_mib}M {run_dir}`."
        )

    required_limits = {
        "user.max_net_namespaces": node_count,
        "kernel.pid_max": node_count * _TASKS_PER_NODE,
        "kernel.threads-max": node_count * _TASKS_PER_NODE,
        # Each end of a veth pair has a neighbour entry for its peer, and OSPF's multicast address.
        "net.ipv4.neigh.default.gc_thresh3": 2 * len(blueprint.veths),
    }
    for key, required in required_limits.items():
        limit = read_sysctl(key)
        if limit is not None and limit < required:
            yield f"{key} is only {limit}. Raise it: `sudo sysctl -w {key}={2 * required}`."


def _check_root() -> PreflightResult:
    if sys.platform != "linux":
        hint = "Use Linux for live labs, or use `wattlab simulate` here."
        return PreflightResult.failure("Linux", sys.platform, hint)
    if os.geteuid() != 0:
        hint = "Run this with sudo, or use `wattlab simulate`."
        return PreflightResult.failure("root", "not root", hint)
    return PreflightResult("root", ok=True, detail="running as root")


def _check_kernel() -> PreflightResult:
    # Testing all features in one namespace is quicker. Only a failure needs them one by one.
    if _succeeds_in_new_namespace(" && ".join(_KERNEL_FEATURE_TESTS.values())):
        return PreflightResult.version("kernel", os.uname().release)
    if not _succeeds_in_new_namespace("true"):
        hint = "In a container, grant NET_ADMIN, NET_RAW and SYS_ADMIN."
        return PreflightResult.failure("kernel", "cannot make a namespace", hint)
    missing = [
        feature
        for feature, script in _KERNEL_FEATURE_TESTS.items()
        if not _succeeds_in_new_namespace(script)
    ]
    has_tun = Path("/dev/net/tun").exists()
    hint = "Install this kernel's extra modules." if has_tun else "Provide /dev/net/tun."
    return PreflightResult.failure("kernel", f"lacks {', '.join(missing)}", hint)


def _succeeds_in_new_namespace(script: str) -> bool:
    """Run a shell script in a temporary network namespace, and return whether it succeeded."""
    try:
        host_commands.call(["unshare", "--net", "sh", "-c", script])
    except HostError:
        return False
    return True


def _install_hint(package: str) -> str:
    return f"Run `sudo scripts/setup`, or `sudo apt-get install {package}`."
