"""Small tools that know nothing of point processes."""
