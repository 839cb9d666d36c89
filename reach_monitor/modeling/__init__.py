"""Problems made in Python from sympy expressions, and saved as problem files."""
