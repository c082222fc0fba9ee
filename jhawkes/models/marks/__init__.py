"""How an event's mark scales its kernel."""
