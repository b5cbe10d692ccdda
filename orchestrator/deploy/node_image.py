"""Builds the Docker image that a lab's nodes run, and pulls a lab's own router image."""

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
from orchestrator.deploy.docker_engine import docker_client
from orchestrator.errors import HostError, InputError

_DEFAULT_BASE_IMAGE = "debian:12-slim"
_BASE_IMAGE_VARIABLE = "WATTLAB_BASE_IMAGE"
_BUILD_ARG_VARIABLES = ("PIP_INDEX_URL", "http_proxy", "https_proxy", "no_proxy")
_BUILD_STEP = re.compile(r"Step (?P<number>\d+)/(?P<count>\d+) : (?P<instruction>.{1,60})")
_LOG_LINES_SHOWN = 8


def build_context() -> dict[str, bytes]:
    """Return the files that the node image is built from, by name."""
    dockerfile = (resources.data_root() / "configs/Dockerfile").read_text()
    requirements = [line for line in requires("wattlab") or () if "extra ==" not in line]
    context = {
        "Dockerfile": dockerfile.replace(_DEFAULT_BASE_IMAGE, _base_image()).encode(),
        "requirements.txt": "".join(f"{line}\n" for line in requirements).encode(),
        "certificates.pem": b"",
    }
    return context | {name: path.read_bytes() for name, path in resources.package_files().items()}


def node_image_name() -> str:
    """Return the node image's name. Its tag is a digest of the build context."""
    digest = hashlib.sha256()
    for name, content in build_context().items():
        digest.update(f"{name} {len(content)} ".encode() + content)
    return f"wattlab-node:{digest.hexdigest()[:12]}"


def ensure_node_image(report: Callable[[str], None]) -> str:
    """Build the node image unless the engine already has it, and return its name."""
    image = node_image_name()
    if not _image_exists(image):
        report(f"Building the node image {image} on {_base_image()}. It is kept for later runs")
        _build(image, report)
    return image


def ensure_router_image(image: str, report: Callable[[str], None]) -> None:
    """Pull the image unless the engine already has it."""
    if _image_exists(image):
        return
    report(f"Pulling {image}")
    try:
        with docker_client() as docker:
            # The engine answers with status 200 at once, and reports a failure in the stream.
            for entry in docker.api.pull(image, stream=True, decode=True):
                if failure := stream_error(entry):
                    raise HostError(failure)
    except HostError as error:
        raise HostError(f"{image} could not be pulled. Check `routing.image`.\n{error}") from None


def stream_error(entry: dict[str, Any]) -> str | None:
    """Return the error in one entry of a build's or a pull's output, if there is one.

    Newer engines send only `errorDetail`, and no `error`.
    """
    if "error" not in entry and "errorDetail" not in entry:
        return None
    detail = entry.get("errorDetail") or {}
    return str(detail.get("message") or entry.get("error") or f"Docker reports an error: {detail}")


def _base_image() -> str:
    image = os.environ.get(_BASE_IMAGE_VARIABLE) or _DEFAULT_BASE_IMAGE
    if not re.fullmatch(r"[\w./:@-]+", image):
        raise InputError(f"{_BASE_IMAGE_VARIABLE}={image!r} is not the name of an image.")
    return image


def _image_exists(image: str) -> bool:
    from docker.errors import NotFound

    with docker_client() as docker:
        try:
            docker.images.get(image)
        except NotFound:
            return False
    return True


def _build(image: str, report: Callable[[str], None]) -> None:
    context = build_context()
    if certificates := os.environ.get("PIP_CERT"):
        context["certificates.pem"] = Path(certificates).read_bytes()
    step_output: deque[str] = deque(maxlen=_LOG_LINES_SHOWN)
    with docker_client() as docker:
        for entry in docker.api.build(
            fileobj=_tar_archive(context),
            custom_context=True,
            tag=image,
            buildargs={key: os.environ[key] for key in _BUILD_ARG_VARIABLES if key in os.environ},
            # The engine may have no bridge, and the host's name servers may be on its loopback.
            network_mode="host",
            forcerm=True,
            rm=True,
            decode=True,
        ):
            if failure := stream_error(entry):
                hint = (
                    f"If no registry can be reached, set {_BASE_IMAGE_VARIABLE} to a local image."
                )
                lines = ["The node image could not be built:", *step_output, failure, hint]
                raise HostError("\n".join(lines))
            text = entry.get("stream", "")
            if step := _BUILD_STEP.match(text):
                report(f"  step {step['number']} of {step['count']}: {step['instruction']}")
                step_output.clear()
            else:
                step_output.extend(line for line in text.splitlines() if line.strip())


def _tar_archive(files: dict[str, bytes]) -> io.BytesIO:
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    buffer.seek(0)
    return buffer
