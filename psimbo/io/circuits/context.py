"""An empty OpenDSS engine that starts no program, and is freed when it is dropped."""

import os
import weakref
from typing import Any

from psimbo.errors import InputError


def new() -> Any:
    """Return a dss-python context of its own."""
    folder = os.getcwd()
    try:
        import dss
        from dss_python_backend.events import EventCallbackManager
    except ImportError:
        raise InputError(
            "an OpenDSS circuit needs the opendss extra: run `make install-opendss`, or install "
            "the package with [opendss]."
        ) from None

    # These hold for the whole process, and must be off before a context is made.
    prime = dss.DSS
    prime.AllowChangeDir = prime.AllowEditor = prime.AllowDOScmd = prime.AllowForms = False
    if os.getcwd() != folder:
        os.chdir(folder)
    context = prime.NewContext()

    # dss-python lists each context in three weak dictionaries whose values hold their own keys,
    # so none is ever freed. The lists serve only callbacks, which are not used here.
    util: Any = context._api_util
    util.unregister_callbacks()
    util.unregister_callbacks = lambda: None
    for listed in (context._ctx_to_dss, util._ctx_to_util, EventCallbackManager._ctx_to_manager):
        listed.pop(util.ctx, None)
    # The table of functions is a cycle, which would hold the circuit until a full collection.
    weakref.finalize(util, vars(util.lib).clear).atexit = False

    # The environment can set another default.
    context.Text.Command = "Set DefaultBaseFrequency=60"
    return context
