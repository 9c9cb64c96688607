"""Results in words and pictures: a run's evidence as one HTML file, and the text that the commands print."""

from gcnet.report.writing import write_report

__all__ = ["write_report"]
