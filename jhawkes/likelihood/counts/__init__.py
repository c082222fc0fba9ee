"""The likelihood of counts in bins."""
