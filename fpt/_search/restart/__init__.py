"""Paths that start again after each passage, so that each has many. docs/neurons.md explains the searches."""
