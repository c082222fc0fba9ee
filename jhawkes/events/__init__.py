"""Events and counts, with their windows, clocks and padding."""

from jhawkes.events._events import Events

__all__ = ["Events"]
