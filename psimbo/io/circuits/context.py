"""Create an empty OpenDSS engine that cannot start programs and is freed after its last use."""

import os
import weakref
from typing import Any

from psimbo.errors import InputError


def new() -> Any:
    """Return a new dss-python context, which is an independent instance of the engine."""
    folder = os.getcwd()
    try:
        import dss
        from dss_python_backend.events import EventCallbackManager
    except ImportError:
        raise InputError(
            "an OpenDSS circuit needs the opendss extra: run `make install-opendss`, or install "
            "the package with [opendss]."
        ) from None

    # These permissions apply to the whole process, and must be off before a context is created.
    prime = dss.DSS
    prime.AllowChangeDir = prime.AllowEditor = prime.AllowDOScmd = prime.AllowForms = False
    if os.getcwd() != folder:
        os.chdir(folder)
    context = prime.NewContext()

    # dss-python registers each context in three dictionaries with weak keys. Their values refer
    # back to the keys, so a registered context would never be freed. Only callbacks need those
    # dictionaries, and psimbo uses no callbacks, so the context is removed from all three.
    util: Any = context._api_util
    util.unregister_callbacks()
    util.unregister_callbacks = lambda: None
    for registry in (context._ctx_to_dss, util._ctx_to_util, EventCallbackManager._ctx_to_manager):
        registry.pop(util.ctx, None)
    # dss-python's table of library functions contains a reference cycle, which would keep the
    # circuit in memory until a full garbage collection. So clear the table when the context is
    # freed.
    weakref.finalize(util, vars(util.lib).clear).atexit = False

    # An environment variable can change the default frequency, so it is set to 60 Hz explicitly.
    context.Text.Command = "Set DefaultBaseFrequency=60"
    return context
