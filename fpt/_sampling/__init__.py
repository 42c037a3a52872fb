"""Seeds, batches and workers."""
