"""The simulation of reservoirs and seasonal processes, which `rrv`, `firm_yield` and `required_storage` share."""
