"""The `doctor` command, which runs the preflight checks of every runtime."""

import typer

from orchestrator.cli.options import JsonOption
from orchestrator.cli.terminal import print_json, print_line, print_table


def doctor(as_json: JsonOption = False) -> None:
    """Check whether this machine can run live labs.

    Checks each runtime, and says how to fix each problem. Needs root.
    """
    from orchestrator.deploy.runtimes import RUNTIMES

    checks_by_runtime = {name: runtime.check_requirements() for name, runtime in RUNTIMES.items()}
    usable = [
        name for name, checks in checks_by_runtime.items() if all(check.ok for check in checks)
    ]
    if as_json:
        entries = [
            {
                "runtime": name,
                "subject": check.subject,
                "ok": check.ok,
                "detail": check.detail,
                "cure": check.hint,
            }
            for name, checks in checks_by_runtime.items()
            for check in checks
        ]
        print_json({"usable": usable, "checks": entries})
    else:
        for name, checks in checks_by_runtime.items():
            print_line(f"{name}: {'usable' if name in usable else 'not usable'}", "bold")
            print_table(
                ("  ok", check.subject, check.detail)
                if check.ok
                else ("  no", check.subject, f"{check.detail}. {check.hint}")
                for check in checks
            )
    raise typer.Exit(0 if usable else 3)
