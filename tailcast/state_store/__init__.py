"""Named arrays and input positions, to disk and back. Knows no model."""
