"""Private. What every command leaves behind: report.html and summary.json."""

from attitude_estimation.evaluation.report import plots
from attitude_estimation.evaluation.report.content import (
    Finding,
    Table,
    angle,
    duration,
    listed,
    number,
)
from attitude_estimation.evaluation.report.page import Report
from attitude_estimation.evaluation.report.summary import write_summary

__all__ = [
    "Finding",
    "Report",
    "Table",
    "angle",
    "duration",
    "listed",
    "number",
    "plots",
    "write_summary",
]
