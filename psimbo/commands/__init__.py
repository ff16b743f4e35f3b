"""These modules implement the subcommands of `psimbo`. The parser is in `psimbo.cli`."""
