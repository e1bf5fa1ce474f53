"""The page on one or more runs, with its figures and its files for ParaView."""

from parallel_repcnld.analysis.report.page import write_report

__all__ = ["write_report"]
