"""`doctor`."""

import typer

from orchestrator.cli.options import Json
from orchestrator.cli.terminal import say, say_json, say_table


def doctor(as_json: Json = False) -> None:
    """Check whether this machine can run live labs."""
    from orchestrator.deploy.runtimes import RUNTIMES

    examined = {name: kind.examine() for name, kind in RUNTIMES.items()}
    usable = [name for name, findings in examined.items() if all(f.ok for f in findings)]
    if as_json:
        checks = [
            {"runtime": name, "subject": f.subject, "ok": f.ok, "detail": f.detail, "cure": f.cure}
            for name, findings in examined.items()
            for f in findings
        ]
        say_json({"usable": usable, "checks": checks})
    else:
        for name, findings in examined.items():
            say(f"{name}: {'usable' if name in usable else 'not usable'}", "bold")
            say_table(
                ("  ok", f.subject, f.detail)
                if f.ok
                else ("  no", f.subject, f"{f.detail}. {f.cure}")
                for f in findings
            )
    raise typer.Exit(0 if usable else 3)
