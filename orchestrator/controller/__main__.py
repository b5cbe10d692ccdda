"""The controller's entry point: `python -m orchestrator.controller MODE NODE_NUMBER`."""

import asyncio
import gc
import json
import logging
import sys


def main(mode: str, node_number: int) -> None:
    """Run the controller, or a relay if this node is an in-band controller other than the first."""
    # Objects made at start-up live until the end. Scanning them for garbage would stall the lab.
    gc.disable()
    from orchestrator.control.planner import Planner
    from orchestrator.controller.process import Controller
    from orchestrator.deploy.addressing import Addressing
    from orchestrator.deploy.blueprint import RunMode
    from orchestrator.deploy.node_dir import NodeDir
    from orchestrator.drivers.openflow.controller_relay import run_secondary
    from orchestrator.drivers.supervision import PlanningThread, run_supervised
    from orchestrator.labfile import load_lab
    from orchestrator.model.playback import looped

    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    node_dir = NodeDir()
    lab = load_lab(node_dir.lab_file)
    if mode == RunMode.PLAY:
        lab = looped(lab)
    controllers = Addressing(lab.network).controllers
    secondary = next((node for node in controllers[1:] if node.number == node_number), None)
    if secondary:
        work = run_secondary(secondary, primary=controllers[0])
    else:
        prepared = json.loads((node_dir.config / "prepared.json").read_text())
        planner = Planner(lab, prepared, PlanningThread())
        work = Controller(planner, node_dir, RunMode(mode)).serve()
    gc.freeze()
    gc.enable()
    asyncio.run(run_supervised(work, node_dir))


main(sys.argv[1], int(sys.argv[2]))
