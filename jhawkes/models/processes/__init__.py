"""Point processes, put together from the parts."""
