"""Estimators. Reach them through `jhawkes.fit` and `jhawkes.fit_each`."""
