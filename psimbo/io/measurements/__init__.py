"""Read time series from the files that meters, loggers and data portals export.

A file passes through four stages. The module `series` runs them in order, and the other names in
backticks below are modules too:

    1. `unpacking` decompresses the file into bytes.
    2. `cells` splits the bytes into a grid of text, using `encodings` and `typed_files`.
    3. `layouts` finds the tables in the grid, and `times` parses their time stamps.
    4. `values` converts the text to numbers, using `numbers` and `marks`. Then `timeline` puts
       the samples on one evenly spaced time axis, using `typical` and `zones`.

For a simulation, `series` also fills short gaps and replaces cumulative meter readings by their
differences. `totals` detects such readings, and `turns` detects gaps that must not be filled.

Many functions take a list called `notes`. They append a sentence for the user to that list whenever
they guess, repair or leave out something.
"""
