import gc
import sys


def main(mode: str) -> None:
    # What is made at the start lasts. Looking through it for garbage later would stall the traffic.
    gc.disable()
    from orchestrator.blueprint.node_folder import NodeFolder
    from orchestrator.blueprint.parts import Mode
    from orchestrator.labfile import load_lab
    from orchestrator.model.errors import HostError
    from orchestrator.tester.service import Tester

    folder = NodeFolder()
    tester = Tester(load_lab(folder.lab_file), folder)
    gc.freeze()
    gc.enable()
    try:
        if mode == Mode.TIMED:
            tester.serve_run()
        else:
            tester.serve_standing()
    except HostError as error:
        sys.exit(str(error))


main(sys.argv[1])
