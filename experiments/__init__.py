"""Measurements of speed, memory and bias. `python -m experiments.bench` runs them all."""
