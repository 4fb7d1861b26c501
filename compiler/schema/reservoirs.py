"""Reservoirs and their policies."""

from resilspec.compiler.schema.base import Block, Name


class ReservoirKeys(Block):
    """What an analysis of a reservoir takes beside its own keys."""

    water_year_starts: Name | None = None
    """The month or season in which a water year starts. By default October, or the first season listed."""
