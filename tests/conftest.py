"""The fixtures that several files share, and the marker that sets the long tests apart."""

import inspect
import os
import re
import sys
from functools import cache

import pytest

# Two test processes share the machine, and the matrices are tiny.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "workflow: starts Snakemake or a whole benchmark; run by `make test-workflow`"
    )


@pytest.hookimpl(tryfirst=True)  # before -m selects by the markers
def pytest_collection_modifyitems(items):
    """Mark as `workflow` each test that calls `helpers.command`, or has a fixture that does.

    A test that starts Snakemake in another way must carry the marker itself.
    """
    for item in items:
        if isinstance(item, pytest.Function):
            fixtures = (getattr(item.module, name, None) for name in item.fixturenames)
            functions = [item.function, *filter(callable, fixtures)]
            if any(_calls_command(inspect.unwrap(function)) for function in functions):
                item.add_marker(pytest.mark.workflow)


@cache
def _calls_command(function):
    if not inspect.isfunction(function):
        return False
    return bool(re.search(r"(?<![\w.])command\(", inspect.getsource(function)))


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working directory to import from. What was imported from it is forgotten after."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__") if module else "").startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.fixture
def read(tmp_path):
    """Read a user's file with this content."""
    from psimbo.io.measurements import series
    from psimbo.io.measurements.options import ReadOptions

    def read(content, reader=series.read, **options):
        path = tmp_path / "file.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return reader(path, ReadOptions(**options))

    return read
