"""Reference classifiers, one file each."""
