"""A diagnosis as HTML: a whole report in one file, or its answer for a notebook."""

from bayesid.report.html.page import fragment, report

__all__ = ["fragment", "report"]
