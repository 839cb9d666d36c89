"""The reach-monitor command."""
