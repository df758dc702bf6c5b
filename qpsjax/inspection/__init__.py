"""A look at one scheduler outside any sweep: a single slot, and the checks it should pass."""
