"""Head-model EEG for the demo and the tests."""
