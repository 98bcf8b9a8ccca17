"""What the kinds with a mean and a moving scale share."""
