"""The law of a scalar passage time, with no sampling, and the barrier that gives a stated law."""
