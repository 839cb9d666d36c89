"""Many seeded simulated runs, with and without the guard, and their statistics."""
