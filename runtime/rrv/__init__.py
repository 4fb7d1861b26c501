"""Reliability, resiliency and vulnerability: counted along steps, or worked out from a process."""
