"""The paper's methods, which keep a box: embedding systems, made sound."""
