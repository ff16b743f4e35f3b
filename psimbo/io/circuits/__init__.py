"""Read OpenDSS circuit files as data, without executing them.

`script` turns a master file and its includes into a list of plain commands, and `engine` runs those
commands in OpenDSS. In this package, "the engine" is OpenDSS as dss-python provides it, and `kind`
is the name of an OpenDSS class, such as "Load".
"""
