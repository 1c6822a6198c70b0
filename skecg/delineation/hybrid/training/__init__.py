"""Train the hybrid's network. Delineating needs nothing of this package."""
