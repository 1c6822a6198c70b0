"""The delineators. Import them from ``skecg``."""
