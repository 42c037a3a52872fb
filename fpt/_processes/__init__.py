"""The processes, and their coefficients."""
