"""What a model implies, without simulating it."""
