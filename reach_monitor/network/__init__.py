"""The policy's network: import, evaluation and bounds."""
