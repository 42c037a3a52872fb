"""Jumps and resets at Poisson times: their schedule, the driver, and the motion of a linear process between them."""
