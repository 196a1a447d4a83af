"""The workbench's one page. It holds nothing of the user's, so it needs no token."""

from __future__ import annotations

from functools import cache

from backfeed.reports.pages import render
from backfeed.reports.workbench.forms import forms


@cache
def workbench_page() -> str:
    return render("workbench/page.html", forms=forms())


def missing_page() -> str:
    return render("class/missing.html", reason="Go back, or use the address that the server printed.", home="")
