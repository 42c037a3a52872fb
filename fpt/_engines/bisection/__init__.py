"""The dichotomy on Schauder coefficients: a bracket on the path itself."""
