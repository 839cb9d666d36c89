"""Drafts a robot's problem file and parameter file from a recording."""
