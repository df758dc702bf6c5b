"""What users touch: settings, sweeps, files, plots and the command line."""
