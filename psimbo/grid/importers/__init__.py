"""Turn a pandapower network or an OpenDSS circuit into a site: a network, loads and units."""
