"""The job that this process is part of: its peers, and its share of the host."""
