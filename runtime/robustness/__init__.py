"""Designs compared under uncertain demand."""
