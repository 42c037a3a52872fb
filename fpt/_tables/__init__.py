"""Functions of time as piecewise polynomials, which compiled code can evaluate and bound."""
