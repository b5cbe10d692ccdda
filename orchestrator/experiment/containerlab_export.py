"""A lab as a folder that Containerlab deploys alone."""

from pathlib import Path

from orchestrator.control.planner import Planner
from orchestrator.deploy import node_image
from orchestrator.deploy.blueprint import RunMode
from orchestrator.deploy.docker_engine import examine_engine
from orchestrator.deploy.node_dir import NodeDir
from orchestrator.deploy.render import build_blueprint
from orchestrator.deploy.runtimes.containerlab_topology import clab_file
from orchestrator.errors import HostError, InputError
from orchestrator.experiment.lab_up import at_peak
from orchestrator.experiment.observer import Observer
from orchestrator.model.lab import Lab
from orchestrator.results.folder import ResultFolder

_PREAMBLE = """\
# {name}, exported by Wattlab, for Containerlab 0.78 or later. In this folder:
#   docker build --network host --tag {image} image   # unless the engine has it
#   sudo containerlab deploy
"""


def export(lab: Lab, out: Path, observer: Observer | None = None) -> Path:
    """Returns the topology file. If a Docker engine is at hand, the node image is built too."""
    observer = observer or Observer()
    if lab.routing.suite == "quagga" and not lab.routing.image:
        raise InputError("The node image has no Quagga. Name one that has in `routing.image`.")
    folder = ResultFolder.choose(lab.name, out)
    planner = Planner(at_peak(lab))
    blueprint = build_blueprint(planner, mode=RunMode.EXPORTED)

    folder.claim()
    with folder.subfolder("nodes") as nodes:
        for node in blueprint.nodes:
            NodeDir(nodes / node.id).write_config(node.files)
    for name, content in node_image.build_context().items():
        folder.write(f"image/{name}", content)
    name, tag = f"{lab.name}.clab.yml", node_image.node_image()
    folder.write(name, _PREAMBLE.format(name=lab.name, image=tag) + clab_file(blueprint, tag))
    folder.hand_over()

    try:
        if not examine_engine().ok:
            raise HostError("No Docker engine is within reach.")
        node_image.provide_node_image(observer.stage)
    except HostError as error:
        observer.stage(f"{error}\nBuild the node image as the top of {name} says.")
    return out / name
