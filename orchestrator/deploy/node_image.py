"""The node image: what goes into it, its tag, and its build."""

import hashlib
import io
import os
import re
import tarfile
from collections import deque
from collections.abc import Callable
from importlib.metadata import requires
from pathlib import Path
from typing import Any

from orchestrator import resources
from orchestrator.deploy.docker_engine import engine
from orchestrator.errors import HostError, InputError

USUAL_BASE = "debian:12-slim"
BASE_VARIABLE = "WATTLAB_BASE_IMAGE"

_PASSED_ON = ("PIP_INDEX_URL", "http_proxy", "https_proxy", "no_proxy")
_STEP = re.compile(r"Step (\d+)/(\d+) : (.{1,60})")


def build_context() -> dict[str, bytes]:
    """The files that the image is built from."""
    dockerfile = (resources.data_root() / "configs/Dockerfile").read_text()
    libraries = [line for line in requires("wattlab") or () if "extra ==" not in line]
    context = {
        "Dockerfile": dockerfile.replace(USUAL_BASE, _base()).encode(),
        "requirements.txt": "".join(f"{line}\n" for line in libraries).encode(),
        "certificates.pem": b"",
    }
    return context | {name: path.read_bytes() for name, path in resources.package_files().items()}


def node_image() -> str:
    """The image's name, with a digest of its content as the tag."""
    digest = hashlib.sha256()
    for name, content in build_context().items():
        digest.update(f"{name} {len(content)} ".encode() + content)
    return f"wattlab-node:{digest.hexdigest()[:12]}"


def provide_node_image(tell: Callable[[str], None]) -> str:
    image = node_image()
    if not _is_here(image):
        tell(f"Building the node image {image} on {_base()}. It is kept for later runs")
        _build(image, tell)
    return image


def provide_router_image(image: str, tell: Callable[[str], None]) -> None:
    if not _is_here(image):
        tell(f"Pulling {image}")
        try:
            with engine() as docker:
                # The engine answers 200 before it knows, and puts a failure in the stream.
                for entry in docker.api.pull(image, stream=True, decode=True):
                    if failure := stream_error(entry):
                        raise HostError(failure)
        except HostError as error:
            raise HostError(
                f"{image} could not be pulled. Check `routing.image`.\n{error}"
            ) from None


def stream_error(entry: dict[str, Any]) -> str | None:
    """The failure that a line of a build or pull tells of. Newer engines drop `error`."""
    if not entry.keys() & {"error", "errorDetail"}:
        return None
    detail = entry.get("errorDetail") or {}
    return str(detail.get("message") or entry.get("error") or f"Docker reports an error: {detail}")


def _base() -> str:
    base = os.environ.get(BASE_VARIABLE) or USUAL_BASE
    if not re.fullmatch(r"[\w./:@-]+", base):
        raise InputError(f"{BASE_VARIABLE}={base!r} is not the name of an image.")
    return base


def _is_here(image: str) -> bool:
    from docker.errors import NotFound

    with engine() as docker:
        try:
            docker.images.get(image)
        except NotFound:
            return False
    return True


def _build(image: str, tell: Callable[[str], None]) -> None:
    context = build_context()
    if certificates := os.environ.get("PIP_CERT"):
        context["certificates.pem"] = Path(certificates).read_bytes()
    output: deque[str] = deque(maxlen=8)
    with engine() as docker:
        for entry in docker.api.build(
            fileobj=_archive(context),
            custom_context=True,
            tag=image,
            buildargs={key: os.environ[key] for key in _PASSED_ON if key in os.environ},
            # The engine may have no bridge, and the host's name servers may be on its loopback.
            network_mode="host",
            forcerm=True,
            rm=True,
            decode=True,
        ):
            if failure := stream_error(entry):
                cure = f"Without a registry, name a local base image in {BASE_VARIABLE}."
                lines = ["The node image could not be built:", *output, failure, cure]
                raise HostError("\n".join(lines))
            if step := _STEP.match(entry.get("stream", "")):
                tell(f"  step {step[1]} of {step[2]}: {step[3]}")
                output.clear()
            else:
                output.extend(filter(str.strip, entry.get("stream", "").splitlines()))


def _archive(files: dict[str, bytes]) -> io.BytesIO:
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    buffer.seek(0)
    return buffer
