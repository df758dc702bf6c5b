"""From simulated slots to statements: warm-up, intervals, stability and capacity."""
