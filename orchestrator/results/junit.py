"""Formats a result as JUnit XML, for CI systems."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from orchestrator.results.headlines import NOTHING_CHECKED
from orchestrator.results.schema import Result


def junit_xml(result: Result) -> str:
    """Return a test suite with one case for the run's validity, and one per expectation."""
    suites = Element("testsuites")
    suite = SubElement(suites, "testsuite", name=result["lab"], time=f"{result['duration_s']:.3f}")
    classname = f"wattlab.{result['lab']}"

    validity = SubElement(suite, "testcase", classname=classname, name="the measurement is valid")
    is_valid = result["verdict"] in ("pass", "fail")
    if not is_valid:
        reason = "\n".join(result["problems"]) or "The run was interrupted."
        _add_outcome(validity, "error", reason)
    output_lines = [f"Warning: {warning}" for warning in result.get("warnings", ())]
    if not result["expectations"]:
        output_lines.append(NOTHING_CHECKED)
    if output_lines:
        SubElement(validity, "system-out").text = _printable("\n".join(output_lines))

    for expectation in result["expectations"]:
        name = f"{expectation['name']} {expectation['expected']}"
        case = SubElement(suite, "testcase", classname=classname, name=name)
        if not is_valid:
            SubElement(case, "skipped", message=f"The run was {result['verdict']}.")
        elif not expectation["met"]:
            _add_outcome(case, "failure", f"Expected {name}, but it was {expectation['shown']}.")

    suite.set("tests", str(len(suite)))
    for attribute, tag in (("failures", "failure"), ("errors", "error"), ("skipped", "skipped")):
        suite.set(attribute, str(len(suite.findall(f"testcase/{tag}"))))
    indent(suites)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(suites, encoding="unicode")}\n'


def _add_outcome(case: Element, tag: str, reason: str) -> None:
    """Add an error or a failure to a test case.

    The reason appears twice: some CI systems show the attribute, and others the element's text.
    """
    text = _printable(reason)
    SubElement(case, tag, message=text.replace("\n", " ")).text = text


def _printable(text: str) -> str:
    """Remove control characters, most of which XML does not allow."""
    return "".join(char for char in text if char.isprintable() or char == "\n")
