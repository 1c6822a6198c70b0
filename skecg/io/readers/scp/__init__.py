"""SCP-ECG, the format of EN 1064 and ISO 11073-91064."""
