"""The online algorithms and their interface. This package imports nothing from the benchmark."""
