"""Checks that take too long for CI in full. The tests run a quick part of each."""
