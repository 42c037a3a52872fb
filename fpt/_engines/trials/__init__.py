"""Decisions between two bounds, with parameters that differ from trial to trial: likelihoods and samples."""
