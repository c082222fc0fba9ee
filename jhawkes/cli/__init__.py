"""The `jhawkes` command."""

from jhawkes.cli._app import main

__all__ = ["main"]
