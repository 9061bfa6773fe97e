"""Graphs, interpolation, reference, alignment and augmentation, as pure array functions."""
