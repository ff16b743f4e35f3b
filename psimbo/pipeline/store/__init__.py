"""The store defines the paths, the formats and the checksums of the files under results/."""
