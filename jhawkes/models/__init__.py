"""Kernels, baselines, marks and processes. Import them from `jhawkes`."""
