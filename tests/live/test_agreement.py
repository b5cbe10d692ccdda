"""Live and simulated runs of seeded random labs agree, within the tolerances in docs/results.md.

Set WATTLAB_RANDOM_LABS=20 to run that many.
"""

import os
import random
from pathlib import Path

import pytest
import yaml

from orchestrator.experiment import simulate
from orchestrator.labfile import load_lab

COUNT = os.environ.get("WATTLAB_RANDOM_LABS")
SEEDS = range(1, int(COUNT) + 1) if COUNT else (1, 3, 12)


def random_lab(seed):
    """A ring with chords, so that no single failure cuts it."""
    rng = random.Random(seed)
    names = [f"N{number}" for number in range(rng.randint(4, 7))]
    ring = [sorted(pair) for pair in zip(names, [*names[1:], names[0]], strict=True)]
    chords = [[a, b] for a in names for b in names if a < b and [a, b] not in ring]
    pairs = ring + rng.sample(chords, rng.randint(1, 2))
    kinds = [
        {"fail_link": rng.choice(pairs)},
        {"fail_link": rng.choice(pairs), "silent": True},
        {"fail_node": rng.choice(names)},
        {"spike": {"from": rng.choice(names), "factor": 2}},
        {"fail_controller": True},
    ]
    return {
        "seed": seed,
        "topology": {
            "links": [{"between": pair, "delay": f"{rng.randint(2, 12)}ms"} for pair in pairs],
            "sdn": rng.sample(names, rng.randint(2, len(names))),
        },
        "traffic": {"load": f"{rng.randint(15, 35)}%"},
        "strategy": rng.choice([{"name": "senator", "margin": "1s"}] * 3 + [{"name": "ospf"}]),
        "ospf": {"hello": "250ms", "dead": "1s"},
        "events": [{"at": f"{rng.randint(10, 20) / 10}s", "for": "3s", **kinds[seed % 5]}],
        "duration": "8s",
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_live_and_simulated_results_agree(lab, seed):
    Path("random.yml").write_text(yaml.safe_dump(random_lab(seed)))
    model, live = simulate(load_lab("random.yml"), Path("model")), lab.run("random.yml")
    packets_per_s = model["packets"]["sent"] / model["duration_s"]

    assert live["packets"]["sent"] == model["packets"]["sent"]
    assert live["links_asleep_max"] == model["links_asleep_max"]
    assert live["power"]["saved"] == pytest.approx(model["power"]["saved"], abs=0.01)
    assert live["power"]["watts"] == pytest.approx(model["power"]["watts"], rel=0.01)
    assert live["packets"]["lost"] == pytest.approx(
        model["packets"]["lost"], abs=0.15 * packets_per_s
    )
    assert live["delay"]["propagation_mean_s"] == pytest.approx(
        model["delay"]["propagation_mean_s"], rel=0.03
    )
    assert live["delay"]["mean_s"] == pytest.approx(model["delay"]["mean_s"], abs=0.005)
    (seen,), (modelled,) = live["events"], model["events"]
    for key, tolerance_s in ("detected_s", 1.0), ("woken_s", 1.0), ("recovered_s", 0.5):
        assert seen[key] == pytest.approx(modelled[key], abs=tolerance_s), key
