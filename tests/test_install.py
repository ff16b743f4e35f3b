"""Installation outside the checkout. `make test-install` runs these, with the package index."""

import os
import shutil
import subprocess
import sys
import tomllib

import pytest
import yaml
from helpers import ROOT, run

pytestmark = pytest.mark.install


def environment(version, directory):
    """A new environment, on a Python named by PYTHON3_13 and the like, or on the PATH."""
    python = os.environ.get(f"PYTHON{version.replace('.', '_')}", f"python{version}")
    if not shutil.which(python) or subprocess.run([python, "-V"], capture_output=True).returncode:
        pytest.skip(f"no Python {version}")
    run([python, "-m", "venv", directory])
    return directory / "bin"


@pytest.mark.parametrize(("version", "source"), [("3.11", "wheel"), ("3.13", "git")])
def test_a_read_only_installation_reproduces(version, source, tmp_path):
    programs = environment(version, tmp_path / "env")
    if source == "wheel":
        run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT)
        (package,) = tmp_path.glob("*.whl")
        # The pip part of the conda file, alone, must be enough to run everything.
        pins = yaml.safe_load((ROOT / "envs/environment.yaml").read_text())["dependencies"][-1][
            "pip"
        ]
        (tmp_path / "pins.txt").write_text("\n".join(pins))
        run([programs / "pip", "install", "--no-deps", "-r", tmp_path / "pins.txt", package])
        run([programs / "pip", "check"])
    else:
        run(
            [
                programs / "pip",
                "install",
                "-c",
                ROOT / "envs/requirements.txt",
                f"git+{ROOT.as_uri()}",
            ]
        )

    run(["chmod", "-R", "a-w", tmp_path / "env"])
    user = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    run([*user, "touch", programs / "probe"], succeeds=False)
    options = {"cwd": tmp_path, "env": os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}}
    try:
        place = ["--directory", "my results"]
        run([*user, programs / "psimbo", "reproduce", "--quick", *place], **options)
        assert "PASS" in run([*user, programs / "psimbo", "verify", *place], **options)
        assert "wrote" in run([*user, programs / "psimbo", "pack", *place], **options)
    finally:
        run(["chmod", "-R", "u+w", tmp_path / "env"])


def test_the_declared_lower_bounds_hold(tmp_path):
    """Run the tests with every dependency and extra at the oldest release that is admitted."""
    programs = environment("3.11", tmp_path / "env")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    # Users need neither of these two, and one of the peers needs a newer NumPy than psimbo does.
    extras = [
        entries
        for name, entries in project["optional-dependencies"].items()
        if name not in ("dev", "peers")
    ]
    declared = [entry for entries in (project["dependencies"], *extras) for entry in entries]
    oldest = [
        entry.partition(",")[0].replace(">=", "==")
        for entry in declared
        if not entry.startswith("psimbo[")
    ]
    assert all("==" in pin for pin in oldest), "every dependency needs a lower bound"
    run([programs / "pip", "install", *oldest, "pytest", "pytest-xdist", "-e", ROOT])
    run([programs / "pip", "check"])
    tests = [programs / "pytest", "-n", "2", "--dist", "loadfile", "-p", "no:cacheprovider"]
    run(tests, cwd=ROOT, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
