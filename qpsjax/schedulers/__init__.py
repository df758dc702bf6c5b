"""One scheduling algorithm per module."""
