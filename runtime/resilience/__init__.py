"""Performance over a disruption: its integrals, observed recoveries, and their pictures."""
