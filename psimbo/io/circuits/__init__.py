"""OpenDSS circuit files, read as data: `script` reads them, and `engine` loads the result."""
