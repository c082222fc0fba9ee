"""Parts of the intensity that nobody observed, and the filters that sum over them."""
