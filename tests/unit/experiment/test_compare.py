"""The labs that `compare` builds, one for each strategy."""

import itertools

from orchestrator.experiment.compare import labs_to_compare


def test_compared_strategies_share_the_labs_controllers_and_traffic():
    labs = labs_to_compare("abilene-inband", ["strategy.controller_count=2"], ["ear,spr"]).values()
    assert len({(lab.network.controllers, lab.schedule.peak) for lab in labs}) == 1


def test_a_compared_strategy_may_set_its_own_controller_placement():
    (lab,) = labs_to_compare("abilene-inband", [], ["spr,controller_count=2"]).values()
    assert len(lab.network.controllers) == 2


def test_every_strategy_runs_at_the_labs_scale(monkeypatch):
    # Stands in for a default scale that follows the strategy.
    scales = itertools.count(0.001, 0.001)
    monkeypatch.setattr("orchestrator.labfile.load._default_scale", lambda *_, **__: next(scales))
    labs = labs_to_compare("five-nodes", (), ["senator,ospf"])
    assert [lab.emulation.scale for lab in labs.values()] == [0.001, 0.001]


def test_the_row_ospf_is_plain_ospf_and_any_other_says_so():
    def sleeps_members(*arguments):
        labs = labs_to_compare("backbone", *arguments)
        return {label: lab.bundles.sleeps_members for label, lab in labs.items()}

    rows = sleeps_members([], ["ospf,senator,ospf,bundles=sleep"])
    assert rows == {"ospf": False, "senator": True, "ospf,bundles=sleep": True}
    own = sleeps_members(["strategy={name: ospf, bundles: sleep}"], ["ospf"])
    assert own == {"ospf,bundles=sleep": True}
