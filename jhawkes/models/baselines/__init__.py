"""The rate of background events."""
