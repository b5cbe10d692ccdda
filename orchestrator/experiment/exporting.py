"""A lab as a folder that Containerlab deploys alone."""

from pathlib import Path

from orchestrator.blueprint.build import build_blueprint
from orchestrator.blueprint.node_folder import NodeFolder
from orchestrator.blueprint.parts import Mode
from orchestrator.control.planning import Planner
from orchestrator.experiment.observer import Observer
from orchestrator.experiment.standing import at_peak
from orchestrator.model.errors import HostError, InputError
from orchestrator.model.lab import Lab
from orchestrator.results.folder import ResultFolder
from orchestrator.runtimes import image
from orchestrator.runtimes.clab_file import clab_file
from orchestrator.runtimes.engine import examine_engine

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
    blueprint = build_blueprint(planner, mode=Mode.EXPORTED)

    folder.claim()
    with folder.subfolder("nodes") as nodes:
        for node in blueprint.nodes:
            NodeFolder(nodes / node.id).write_config(node.files)
    for name, content in image.build_context().items():
        folder.write(f"image/{name}", content)
    name, tag = f"{lab.name}.clab.yml", image.node_image()
    folder.write(name, _PREAMBLE.format(name=lab.name, image=tag) + clab_file(blueprint, tag))
    folder.hand_over()

    try:
        if not examine_engine().ok:
            raise HostError("No Docker engine is within reach.")
        image.provide_node_image(observer.stage)
    except HostError as error:
        observer.stage(f"{error}\nBuild the node image as the top of {name} says.")
    return out / name
