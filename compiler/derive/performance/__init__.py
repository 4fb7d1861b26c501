"""Performance curves and their integrals, which the `disruption` and `resilience` analyses share."""
