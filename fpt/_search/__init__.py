"""Finding the first passage of a batch of paths."""
