"""Rare passages: paths tilted toward the boundary, and their weights. docs/method.md has the derivation."""
