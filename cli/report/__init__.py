"""A run's evidence as one self-contained HTML file."""

from gcnet.cli.report.page import write_report

__all__ = ["write_report"]
