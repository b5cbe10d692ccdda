"""Renders results for people: the network map, the live page, the report and the comparison."""

from orchestrator.report.network_map import plan_svg
from orchestrator.report.run_report import report_html
from orchestrator.report.stored_result import StoredResult, read_stored_result

__all__ = ["StoredResult", "plan_svg", "read_stored_result", "report_html"]
