"""The tester's entry point: `python -m orchestrator.traffic MODE`."""

import gc
import sys


def main(mode: str) -> None:
    # Objects made at start-up live until the end. Scanning them for garbage would stall traffic.
    gc.disable()
    from orchestrator.deploy.blueprint import RunMode
    from orchestrator.deploy.node_dir import NodeDir
    from orchestrator.errors import HostError
    from orchestrator.labfile import load_lab
    from orchestrator.model.playback import looped
    from orchestrator.traffic.tester import Tester

    node_dir = NodeDir()
    lab = load_lab(node_dir.lab_file)
    tester = Tester(looped(lab) if mode == RunMode.PLAY else lab, node_dir)
    gc.freeze()
    gc.enable()
    try:
        if mode in (RunMode.TIMED, RunMode.PLAY):
            tester.serve_timed_run()
        else:
            tester.serve_injected_spikes()
    except HostError as error:
        sys.exit(str(error))


main(sys.argv[1])
