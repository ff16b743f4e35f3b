import os
import sys

import pytest

# Two test processes share the machine, and the matrices are tiny.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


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
