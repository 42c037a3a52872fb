"""Paths that start again after each passage, so that each has many. docs/method.md explains the searches."""
