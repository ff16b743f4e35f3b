"""Read OpenDSS circuit files as data, without executing them.

The module `script` turns a master file, and the files that it includes, into a list of plain
commands. The module `engine` runs those commands in OpenDSS. In this package, "the engine" is
OpenDSS as dss-python provides it, and `kind` is the name of an OpenDSS class, such as "Load".
"""
