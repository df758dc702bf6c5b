"""From cells to demand: a reader for each form."""
