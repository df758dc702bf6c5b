"""Figures from result rows. Only this subpackage imports matplotlib."""
