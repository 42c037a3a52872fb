"""The transitions, midpoints and moments of a Gauss-Markov process."""
