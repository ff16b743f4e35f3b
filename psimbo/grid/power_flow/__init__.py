"""The power flows in the loop, which all follow the protocol `Flow`."""
