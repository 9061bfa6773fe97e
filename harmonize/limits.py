"""Limits on input, far above real use. Beyond them a file is refused before it is loaded."""

MAX_CHANNELS = 2048
MIN_SFREQ = 1.0
MAX_SFREQ = 100_000.0
MIN_FREQUENCY = 0.01
MAX_WINDOW_SECONDS = 600.0
MAX_TRIAL_SAMPLES = 200_000
MAX_RECIPE_BYTES = 1_000_000
MAX_RECIPE_DEPTH = 16
MAX_RECIPE_VALUES = 200_000
MAX_HEADER_BYTES = 64_000_000
"""Of a header, marker file, sidecar, events table or position file."""
MAX_TABLE_BYTES = 2_000_000_000
"""Of a recording saved as text."""
MAX_WILDCARDS = 6
"""In the name of one folder or file of a path pattern."""
