"""The `--out` directory: finished points, checkpoints and results.csv."""
