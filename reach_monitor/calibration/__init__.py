"""Fits a problem's model and error bounds to recordings."""
