"""Files in place of topics."""
