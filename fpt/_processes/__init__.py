"""Gauss-Markov processes, their exact transitions, and the bridges that follow from those."""
