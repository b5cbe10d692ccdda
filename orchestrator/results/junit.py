"""A result as JUnit XML: one case for the measurement's validity, and one per expectation."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from orchestrator.results.headlines import NOTHING_CHECKED
from orchestrator.results.verdict import Result


def junit_xml(result: Result) -> str:
    suites = Element("testsuites")
    suite = SubElement(suites, "testsuite", name=result["lab"], time=f"{result['duration_s']:.3f}")
    classname = f"wattlab.{result['lab']}"

    validity = SubElement(suite, "testcase", classname=classname, name="the measurement is valid")
    judged = result["verdict"] in ("pass", "fail")
    if not judged:
        reason = "\n".join(result["problems"]) or "The run was interrupted."
        _add_outcome(validity, "error", reason)
    notes = [f"Warning: {warning}" for warning in result.get("warnings", ())]
    notes += [] if result["expectations"] else [NOTHING_CHECKED]
    if notes:
        SubElement(validity, "system-out").text = _printable("\n".join(notes))

    for check in result["expectations"]:
        name = f"{check['name']} {check['expected']}"
        case = SubElement(suite, "testcase", classname=classname, name=name)
        if not judged:
            SubElement(case, "skipped", message=f"The run was {result['verdict']}.")
        elif not check["met"]:
            _add_outcome(case, "failure", f"Expected {name}, but it was {check['shown']}.")

    suite.set("tests", str(len(suite)))
    for attribute, tag in (("failures", "failure"), ("errors", "error"), ("skipped", "skipped")):
        suite.set(attribute, str(len(suite.findall(f"testcase/{tag}"))))
    indent(suites)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(suites, encoding="unicode")}\n'


def _add_outcome(case: Element, tag: str, reason: str) -> None:
    """Some CI systems show the attribute, and others only the element's text."""
    text = _printable(reason)
    SubElement(case, tag, message=text.replace("\n", " ")).text = text


def _printable(text: str) -> str:
    return "".join(letter for letter in text if letter.isprintable() or letter == "\n")
