"""The command line."""

from backfeed.cli.commands import app, main

__all__ = ["app", "main"]
