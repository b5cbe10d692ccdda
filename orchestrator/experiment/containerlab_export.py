"""Exports a lab as a folder that Containerlab can deploy without Wattlab."""

from pathlib import Path

from orchestrator.control.planner import Planner
from orchestrator.deploy import node_image
from orchestrator.deploy.blueprint import RunMode
from orchestrator.deploy.docker_engine import check_engine
from orchestrator.deploy.node_configs import build_blueprint
from orchestrator.deploy.node_dir import NodeDir
from orchestrator.deploy.runtimes.containerlab_topology import render_topology
from orchestrator.errors import HostError, InputError
from orchestrator.experiment.lab_up import lab_at_peak
from orchestrator.experiment.observer import Observer
from orchestrator.model.lab import Lab
from orchestrator.results.folder import ResultFolder

_HEADER = """\
# {name}, exported by Wattlab, for Containerlab 0.78 or later. In this folder:
#   docker build --network host --tag {image} image   # unless the engine has it
#   sudo containerlab deploy
"""


def export(lab: Lab, out: Path, observer: Observer | None = None) -> Path:
    """Write the topology and the nodes' files into `out`, and return the topology file's path.

    If a Docker engine is reachable, the node image is built too.
    """
    observer = observer or Observer()
    if lab.routing.suite == "quagga" and not lab.routing.image:
        raise InputError(
            "The default node image has no Quagga. Set `routing.image` to an image that has it."
        )
    folder = ResultFolder.choose(lab.name, out)
    planner = Planner(lab_at_peak(lab))
    blueprint = build_blueprint(planner, mode=RunMode.EXPORTED)

    folder.claim()
    with folder.subfolder("nodes") as nodes_dir:
        for node in blueprint.nodes:
            NodeDir(nodes_dir / node.id).write_config(node.files)
    for name, content in node_image.build_context().items():
        folder.write(f"image/{name}", content)
    topology_file = f"{lab.name}.clab.yml"
    image = node_image.node_image_name()
    header = _HEADER.format(name=lab.name, image=image)
    folder.write(topology_file, header + render_topology(blueprint, image))
    folder.finalise()

    try:
        if not check_engine().ok:
            raise HostError("No Docker engine is reachable.")
        node_image.ensure_node_image(observer.on_stage)
    except HostError as error:
        observer.on_stage(
            f"{error}\nBuild the node image with the command at the top of {topology_file}."
        )
    return out / topology_file
