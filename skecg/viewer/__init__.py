"""Review and correct a recording's marks in a browser."""

from skecg.viewer.app import Viewer, view

__all__ = ["Viewer", "view"]
