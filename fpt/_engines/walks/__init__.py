"""Exact draws of the meeting with a line inside the boundary: the same law, for far less work."""
