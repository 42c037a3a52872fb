"""Samples, and the estimates made from them."""
