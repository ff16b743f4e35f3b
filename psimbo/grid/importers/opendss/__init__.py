"""Import OpenDSS circuits."""
