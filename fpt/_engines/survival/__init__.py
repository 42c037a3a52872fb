"""Whether a Wiener process stays between levels up to a horizon, as a smooth weight in place of hit-or-miss.

The derivations are in docs/method.md.
"""
