"""The proofs of one cycle, and the choice of the command to prove."""
