"""MOABB, files and BIDS as one Recording type, with names, labels and units settled."""
