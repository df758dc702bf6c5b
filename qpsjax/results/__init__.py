"""The rows that qpsjax reports, and their forms as text."""
