"""The problem file: reading, validation and expressions. Loads no kernels."""
