"""One self-contained page that says how often load is lost, where, and why."""

from bayesnet_rel.report.writing import write_report

__all__ = ["write_report"]
