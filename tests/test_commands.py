"""What can be checked of the commands without running a benchmark."""

import re
import sys

from helpers import ROOT, run

from psimbo.commands import expected
from psimbo.config import configuration
from psimbo.config.cases import Cases
from psimbo.config.identity import fingerprint


def test_the_default_configuration_has_expected_results():
    cases = Cases(configuration.load())
    stored = [
        expected.fingerprint_of(ROOT / "results/expected/default", m)
        for m in (expected.SUITE, expected.PAPER)
    ]
    assert stored == [fingerprint(cases.suite), fingerprint(cases.paper)]


def test_help_imports_nothing_heavy():
    imports = run([sys.executable, "-X", "importtime", "-m", "psimbo", "--help"])
    assert "reproduce" in imports
    assert not re.search(r"\| +(numpy|pandas|pydantic|snakemake)\b", imports)
