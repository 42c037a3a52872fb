"""Any scalar diffusion from any time and state: steps of a Wiener process, accepted with Girsanov's ratio."""
