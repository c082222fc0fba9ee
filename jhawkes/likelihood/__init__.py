"""Intensity, compensator and likelihood. Import them from `jhawkes`."""
