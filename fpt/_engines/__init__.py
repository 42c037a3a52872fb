"""The ways to solve a problem, a folder for each. `choice` lists them."""
