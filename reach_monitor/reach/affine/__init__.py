"""The default method, `interaction_affine`, which keeps a zonotope."""
