"""The file formats of recordings, one module or package each."""
