"""Probabilities and expectations, worked in the space of independent standard normal scores."""
