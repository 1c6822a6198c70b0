"""Read and write tables of fiducial points."""
