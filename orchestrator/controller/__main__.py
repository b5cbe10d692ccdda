import asyncio
import gc
import json
import logging
import sys


def main(mode: str, site_number: int) -> None:
    # What is made at the start lasts, and looking through it for garbage would hold up the lab.
    gc.disable()
    from orchestrator.blueprint.addressing import Addressing
    from orchestrator.blueprint.node_folder import NodeFolder
    from orchestrator.blueprint.parts import Mode
    from orchestrator.control.planning import Planner
    from orchestrator.controller.outposts import relay
    from orchestrator.controller.service import Service
    from orchestrator.controller.supervision import PlanningThread, supervised
    from orchestrator.labfile import load_lab

    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    folder = NodeFolder()
    lab = load_lab(folder.lab_file)
    controllers = Addressing(lab.network).controllers
    if own := next((site for site in controllers[1:] if site.number == site_number), None):
        serving = relay(own, controllers[0])
    else:
        prepared = json.loads((folder.config / "prepared.json").read_text())
        planner = Planner(lab, prepared, PlanningThread())
        serving = Service(planner, folder, Mode(mode)).serve()
    gc.freeze()
    gc.enable()
    asyncio.run(supervised(serving, folder))


main(sys.argv[1], int(sys.argv[2]))
