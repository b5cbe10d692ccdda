"""In-band control traffic is not scaled down, so a lab must leave room for it."""

import pytest

from orchestrator.control.planner import Planner
from orchestrator.deploy.node_configs import build_blueprint
from orchestrator.errors import InputError
from orchestrator.labfile import load_lab
from tests.support import lab_from


def chain(length, last_capacity="10G", scale=0.00053):
    links = [{"between": [f"n{n}", f"n{n + 1}"], "capacity": "10G"} for n in range(length - 1)]
    links[-1]["capacity"] = last_capacity
    return lab_from(
        topology={"links": links, "controllers": ["n0"]},
        traffic={"demands": [{"from": "n1", "to": "n2", "rate": "1G"}]},
        strategy="spr",
        emulation={"scale": scale},
    )


def test_a_link_too_slow_for_openflow_is_refused_with_remedies_that_work():
    with pytest.raises(InputError, match=r"n2--n3 is too slow.* to 31 Mbit/s.* to 0\.0016 "):
        build_blueprint(Planner(chain(4, "10M")))
    build_blueprint(Planner(chain(4, "31M")))
    build_blueprint(Planner(chain(4, "10M", scale=0.0016)))


def test_only_a_large_lab_pings_its_controller_less_often():
    def watchdog(lab):
        nodes = build_blueprint(Planner(lab)).nodes
        return next(node.files["watchdog.sh"] for node in nodes if "watchdog.sh" in node.files)

    assert " -i 0.2 " in watchdog(load_lab("geant-desra"))
    assert " -i 1.4 " in watchdog(chain(60))
