"""The files under results/: their places, formats and checksums."""
