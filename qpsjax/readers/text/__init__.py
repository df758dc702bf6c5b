"""From bytes to cells: encodings, separators, numbers, and notations such as JSON."""
