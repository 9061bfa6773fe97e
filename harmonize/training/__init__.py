"""Datasets, splits, the trainer and the evaluation protocols."""
