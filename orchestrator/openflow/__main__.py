import asyncio
import gc
import json
import logging
import sys


def main(mode: str, site_number: int) -> None:
    # What is made at the start lasts, and looking through it for garbage would hold up the lab.
    gc.disable()
    from orchestrator.control.planner import Planner
    from orchestrator.deploy.addressing import Addressing
    from orchestrator.deploy.blueprint import RunMode
    from orchestrator.deploy.node_dir import NodeDir
    from orchestrator.labfile import load_lab
    from orchestrator.openflow.controller import Controller
    from orchestrator.openflow.controller_relay import relay
    from orchestrator.openflow.supervision import PlanningThread, supervised

    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    folder = NodeDir()
    lab = load_lab(folder.lab_file)
    controllers = Addressing(lab.network).controllers
    if own := next((site for site in controllers[1:] if site.number == site_number), None):
        serving = relay(own, controllers[0])
    else:
        prepared = json.loads((folder.config / "prepared.json").read_text())
        planner = Planner(lab, prepared, PlanningThread())
        serving = Controller(planner, folder, RunMode(mode)).serve()
    gc.freeze()
    gc.enable()
    asyncio.run(supervised(serving, folder))


main(sys.argv[1], int(sys.argv[2]))
