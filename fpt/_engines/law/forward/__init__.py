"""The law of any scalar diffusion, from its forward equation on spectral elements."""
