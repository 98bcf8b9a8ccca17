"""What a file holds, as `inspect` shows it and `init` configures it."""
