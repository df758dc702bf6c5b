"""The `qpsjax` command."""
