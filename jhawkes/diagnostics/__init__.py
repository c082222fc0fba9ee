"""Checks of a model against events. Import them from `jhawkes`."""
