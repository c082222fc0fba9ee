"""What a model implies, without simulating it."""

from jhawkes.theory._renewal import mean_count, mean_intensity

__all__ = ["mean_count", "mean_intensity"]
