"""Lists: a line for each pair, flow or packet."""
