"""Turn a pandapower network or an OpenDSS circuit into a site with loads and units."""
