"""MOABB's data sets, through MOABB's own loaders."""
