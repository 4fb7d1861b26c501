"""Reservoirs: inflows, policies, the mass balance, and what is measured on it."""
