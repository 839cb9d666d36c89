"""Run-time decisions as plain classes, with the time passed in."""
