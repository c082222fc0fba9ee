"""Spreads: where an event's children fall around it."""
