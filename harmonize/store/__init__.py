"""The corpus format: write, open, view, verify, export."""
