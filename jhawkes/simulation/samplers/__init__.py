"""One file for each method of simulation, and what they share."""
