"""The equations of a scalar diffusion, by spectral elements in space and collocation in time."""
