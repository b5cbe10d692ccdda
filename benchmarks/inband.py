"""Measure the planning times of `desra` and `inband-exact` on SNDlib's norway.

Run `python benchmarks/inband.py`. Times are CPU seconds. The table gives the mean and the maximum
over controller placements, and includes verifying each plan.
"""

import time
from statistics import fmean

from orchestrator.papers.inband_cases import InBandCase, published_load_case
from orchestrator.strategies import Situation, strategy_for

STRATEGY_NAMES = ("desra", "inband-exact")
CONTROLLER_COUNTS = (1, 2)
PLACEMENTS = 27


def planning_times(case: InBandCase, strategy: str, count: int) -> str:
    """Return a table row: the time to plan all demands with `count` controllers."""
    times_s, proved = [], 0
    for placement in case.placements(count, PLACEMENTS):
        started_s = time.process_time()
        outcome = case.plan(strategy, placement)
        times_s.append(time.process_time() - started_s)
        proved += outcome.plan.facts.get("optimal", 0)
    line = f"{strategy:<13}{count:>11}{fmean(times_s):>9.3f}{max(times_s):>9.3f}"
    return line + (f"   {proved} of {len(times_s)} proved" if strategy == "inband-exact" else "")


def online_planning_time(case: InBandCase) -> str:
    """Time one new plan for each added demand, which is how a live controller calls `desra`."""
    lab = case.plan("desra", ("N1",)).lab
    demands = tuple(demand for demand in case.demands if "N1" not in demand.pair)
    strategy = strategy_for(lab)
    plan = strategy.plan(Situation(()))
    started_s = time.process_time()
    for known in range(1, len(demands) + 1):
        plan = strategy.plan(Situation(demands[:known], in_force=plan))
    each_ms = 1e3 * (time.process_time() - started_s) / len(demands)
    return f"desra online: {each_ms:.2f} ms for each of {len(demands)} demands, unverified"


def main() -> None:
    case = published_load_case("sndlib/norway")
    print("strategy     controllers   mean s    max s")
    for strategy in STRATEGY_NAMES:
        for count in CONTROLLER_COUNTS:
            print(planning_times(case, strategy, count), flush=True)
    print(online_planning_time(case))


if __name__ == "__main__":
    main()
