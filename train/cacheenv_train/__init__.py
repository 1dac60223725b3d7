"""Training, comparing, reproducing, and the command line."""
