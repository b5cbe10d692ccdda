import gc
import sys


def main(mode: str) -> None:
    # What is made at the start lasts. Looking through it for garbage later would stall the traffic.
    gc.disable()
    from orchestrator.deploy.blueprint import RunMode
    from orchestrator.deploy.node_dir import NodeDir
    from orchestrator.errors import HostError
    from orchestrator.labfile import load_lab
    from orchestrator.traffic.tester import Tester

    folder = NodeDir()
    tester = Tester(load_lab(folder.lab_file), folder)
    gc.freeze()
    gc.enable()
    try:
        if mode == RunMode.TIMED:
            tester.serve_run()
        else:
            tester.serve_standing()
    except HostError as error:
        sys.exit(str(error))


main(sys.argv[1])
