"""Input checks and errors, size limits, and output to the terminal."""
