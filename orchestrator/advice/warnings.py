"""What an operator must know before acting on the advice."""

from collections.abc import Collection, Iterable, Iterator

from orchestrator.advice.document import Advice
from orchestrator.advice.evidence import FULL
from orchestrator.advice.history import LOW_SHARE, SLOT_MIN, SLOTS, format_moment
from orchestrator.advice.utilisation import peak_during_steps
from orchestrator.model.network import Link
from orchestrator.model.port_names import port_of
from orchestrator.units import format_interval, format_share

_MAX_LISTED = 5
_MIN_COVERAGE = 0.95


def first_few(names: Iterable[str]) -> str:
    names = list(names)
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(names[:_MAX_LISTED]) + more


def collect_warnings(
    advice: Advice, may_loop: Collection[Link], unnamed: Collection[str]
) -> list[str]:
    """`may_loop` are links without loop-free steps, and `unnamed` routers without port names."""
    warnings = [*advice.lab.warnings, *_about_history(advice), *_about_windows(advice)]
    warnings += _about_ports(advice)
    network = advice.lab.network.logical
    if may_loop:
        warnings.append(
            f"Packets may loop for a moment when {first_few(sorted(k.id for k in may_loop))} "
            "sleep or wake: an end takes no orders, or the detour costs more than 65535."
        )
    if unnamed:
        warnings.append(
            f"The lab does not name the interfaces of {first_few(sorted(unnamed))}, so the "
            "commands use the rehearsal's names, such as eth1."
        )
    stepped = {arc for c in advice.day for step in c.setup for arc in step.costs}
    for arc in (arc for arc in network.arcs if arc in stepped):
        link = arc.link
        if arc.cost != (
            link.reverse_weight if arc.index % 2 and link.reverse_weight else link.weight
        ):
            warnings.append(
                f"The commands restore costs that the lab does not give, such as {arc.cost} on "
                f"{arc.id}. Give each link the `cost` that its routers have."
            )
            break
    return warnings


def _about_ports(advice: Advice) -> Iterator[str]:
    network = advice.lab.network
    if network.shared_ports:
        yield (
            f"The links on {first_few(network.shared_ports)} never sleep, since they share that "
            "port with another link or interface."
        )
    shut = {network.logical_link(link) for changes in advice.day for link in changes.window.shut}
    units = [
        f"{name} of {arc.source}"
        for arc in network.logical.arcs
        if arc.link in shut and (name := arc.interface) and port_of(name) != name.removesuffix(".0")
    ]
    if units:
        yield (
            f"The saving counts whole ports as shut under the subinterfaces {first_few(units)}. "
            "Check that these ports carry nothing else, or list that in `topology.interfaces`."
        )


def _about_history(advice: Advice) -> Iterator[str]:
    earlier, later = advice.history
    if advice.lab.schedule.clock is None:
        yield (
            "The traffic has no times, so it is taken as one day from midnight. For a history, "
            "give a series with dates or `traffic.interval`."
        )
    if not later:
        yield (
            "The schedule is untested: no traffic was held out. That needs a history of more "
            "than a day, and --held-out above 0."
        )
    if low := advice.low_intervals:
        yield (
            f"The test proves nothing for {len(low)} of the {len(later)} held-out intervals, the "
            f"first at {format_moment(low[0].start)}: they have under {format_share(LOW_SHARE)} of "
            "the usual traffic at that time of day. Check the measurements."
        )
    span_s = ((later or earlier)[-1].end - earlier[0].start).total_seconds()
    covered_s = sum(interval.length_s for interval in (*earlier, *later))
    if covered_s < _MIN_COVERAGE * span_s:
        yield f"The history has gaps of {format_interval(span_s - covered_s)} in all."
    if unseen := advice.profile.unseen:
        yield (
            f"For {format_interval(60 * SLOT_MIN * len(unseen))} of the day there is no traffic "
            "to plan from, so everything stays awake then."
        )


def _about_windows(advice: Advice) -> Iterator[str]:
    model, day = advice.model, advice.day
    for index, changes in enumerate(day):
        window, before = changes.window, day[index - 1]
        awake = model.state(frozenset()).utilisations(advice.profile.planned_rates(window.slots))
        is_too_busy = awake[0].max() > advice.limits.max_utilisation * FULL
        if is_too_busy or (advice.limits.survives_failures and awake.max() > FULL):
            yield (
                f"In {window.name}, even with everything awake, the peaks plus the margin fill an "
                f"arc to {format_share(awake[0].max())}, and to {format_share(awake.max())} after "
                f"a failure{'' if window.shut else ', so nothing sleeps then'}. Check the "
                "capacities and the traffic's unit."
            )
        if cuts := model.state(window.shut).cutting_failures():
            yield f"In {window.name}, routers are cut off by the failure of {first_few(cuts)}."
        if before.sleep_min + changes.lead_min > SLOT_MIN * before.window.slot_count:
            yield (
                f"The changes into and out of {before.window.name} take longer than that window. "
                "Lower --windows, or set `strategy.max_changes`."
            )
        slots = {minute // SLOT_MIN for minute in changes.changing_minutes}
        if slots:
            rates = advice.profile.planned_rates({*slots, (window.first_slot - 1) % SLOTS})
            steps = changes.wake + changes.sleep
            peak = peak_during_steps(model, before.window.shut, steps, rates)
            if peak > FULL:
                yield (
                    f"During the change into {window.name}, the peaks plus the margin would fill "
                    f"an arc to {format_share(peak)}."
                )
