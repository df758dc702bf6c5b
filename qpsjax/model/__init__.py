"""Traffic, schedulers and one switch's slot: pure functions, written for one switch."""
