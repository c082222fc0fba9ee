"""Whether a baseline that varies would explain the triggering away."""
