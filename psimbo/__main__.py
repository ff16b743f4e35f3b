"""Run the `psimbo` command as `python -m psimbo`."""

import sys

from psimbo.cli import main

sys.exit(main())
