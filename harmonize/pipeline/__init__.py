"""The plan, the two Dask passes and the staging area between them."""
