"""Drift-diffusion models of decisions: the likelihood of each choice and response time, and exact samples."""

from ._ddm import DDM

__all__ = ["DDM"]
