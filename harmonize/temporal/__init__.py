"""Filtering, resampling and windowing, as pure array functions."""
