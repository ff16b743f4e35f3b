"""The online algorithms, one a file. Nothing here imports from the benchmark."""
