"""The XML formats of hospital ECG systems."""
