"""Tubes of the closed loop, and what they prove."""
