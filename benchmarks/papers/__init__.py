"""The experiments of the four papers, each printing our figures beside the published ones."""
