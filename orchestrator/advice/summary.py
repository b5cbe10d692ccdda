"""The advice in a few sentences, for the terminal and for the top of the report."""

from orchestrator.advice.document import Json
from orchestrator.advice.evidence import FULL
from orchestrator.advice.warnings import first_few
from orchestrator.units import format_count, format_share, format_watts, pluralise


def format_money(amount: float, currency: str) -> str:
    number = format_count(amount) if abs(amount) >= 100 else f"{amount:.2f}"
    return f"{number} {currency}".strip()


def distinct_windows(document: Json) -> list[Json]:
    """Return one entry for each window: of one that runs past midnight, the evening's."""
    return [entry for entry in document["windows"] if entry["name"].startswith(entry["start"])]


def saving_text(document: Json) -> str:
    year = document["year"]
    parts = [f"{format_count(year['saved_kwh'])} kWh ({format_share(round(year['saved'], 5))})"]
    if year["saved_money"] is not None:
        parts.append(format_money(year["saved_money"], document["currency"] or "in money"))
    if year["saved_co2_kg"] is not None:
        parts.append(f"{format_count(year['saved_co2_kg'])} kg of CO2")
    return f"{', '.join(parts)} a year, under {document['power_profile']}"


def cards_text(document: Json) -> str:
    """Say how much of the saving needs line cards powered down, if any does."""
    year = document["year"]
    if not (kwh := year["saved_by_cards_kwh"]):
        return ""
    return (
        f"{format_count(kwh)} of the {format_count(year['saved_kwh'])} kWh need you to power line "
        "cards down and up. The command files name them, but have no command for it"
    )


def basis_text(document: Json) -> str:
    history = document["history"]
    return (
        f"each demand's peak in each window from {history['start']} to {history['end']}, "
        f"plus {format_share(document['margin'])}"
    )


def survival_text(document: Json) -> str:
    kinds = [{"link": "link or LAG member", "node": "router"}[k] for k in document["survive"]]
    kinds += ["shared risk"] * bool(document["shared_risks"])
    if not kinds:
        return "no failure is planned for"
    text = f"the failure of any one {' or '.join(kinds)}"
    if unprotected := document["unprotected"]:
        text += f", except those that cut the network today too: {first_few(unprotected)}"
    peaks = {w["name"]: w["max_utilisation_after_failure"] for w in distinct_windows(document)}
    if overloaded := [name for name, peak in peaks.items() if peak > FULL]:
        return (
            f"not without overload: in {first_few(overloaded)}, a failure at the planned traffic "
            f"fills an arc to as much as {format_share(max(peaks.values()))}. Routers stay "
            f"connected after {text}"
        )
    return text


def held_out_text(document: Json) -> str:
    test = document["held_out"]
    if test is None:
        return "not tested: no traffic was held out"

    def counts(figures: Json) -> str:
        return (
            f"{pluralise(figures['overloads'], 'overload')} with no failure, and "
            f"{format_count(figures['overloads_after_failure'])} after a single failure"
        )

    text = f"{counts(test)}, in {pluralise(test['intervals'], 'interval')} from {test['start']}"
    if test["low_intervals"]:
        text += f", of which {format_count(test['low_intervals'])} had implausibly little traffic"
    if test["overloads"] or test["overloads_after_failure"]:
        text += f". With everything awake: {counts(test['all_awake'])}"
        return f"{text}. The schedule causes or worsens {format_count(test['caused_by_schedule'])}"
    peak = format_share(test["max_utilisation_after_failure"])
    bound = "" if test["exact_peaks"] else " at most"
    return f"{text}. After the worst failure, the busiest arc is at {peak}{bound}"


def summary_rows(document: Json) -> list[tuple[str, str]]:
    """Return what the command prints, as labels and texts."""
    rows = []
    for window in distinct_windows(document):
        asleep = window["links_asleep"]
        text = f"{len(asleep)} asleep: {first_few(asleep)}" if asleep else "everything awake"
        if asleep:
            text += f". Saves {format_watts(window['baseline_watts'] - window['watts'])}"
        if window["wake_at"]:
            text += f". Start waking at {window['wake_at']}"
        rows.append((window["name"], text))
    if document["time_zone"]:
        rows.append(("Times in", document["time_zone"]))
    rows.append(("Saves", saving_text(document)))
    if cards := cards_text(document):
        rows.append(("Line cards", cards))
    rows += [("Small, as", reason) for reason in document["small_saving"]]
    rows += [
        ("Planned for", basis_text(document)),
        ("Survives", survival_text(document)),
        ("Held out", held_out_text(document)),
    ]
    rows += [("Assumed", text) for text in document["assumptions"]]
    return rows + [("Warning", text) for text in document["warnings"]]
