"""Priors."""

MAX_PRIORS = 32
