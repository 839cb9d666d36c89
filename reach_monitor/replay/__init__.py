"""Runs the guard on a recording, and judges the result."""
