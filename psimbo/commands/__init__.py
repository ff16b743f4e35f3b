"""What the subcommands of `psimbo` do."""
