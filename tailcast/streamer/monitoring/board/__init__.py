"""What readers may know of a pipeline: a copy of its committed results, kept apart from its engines."""
