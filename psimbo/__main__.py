"""`python -m psimbo` is the `psimbo` command."""

import sys

from psimbo.cli import main

sys.exit(main())
