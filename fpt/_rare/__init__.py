"""Rare passages: paths tilted toward the boundary, and their weights. docs/rare-events.md has the derivation."""
