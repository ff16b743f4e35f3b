"""Time series read from the files that people save, in four steps.

    bytes      unpacking
    cells      cells, with encodings and typed_files
    tables     layouts/, with times
    timeline   values, with marks; timeline, with typical and zones

`series` runs them, and says what a simulation gets of the result, with totals and turns.
"""
