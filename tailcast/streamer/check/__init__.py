"""`tailcast check`: whether a config would run, and go on running."""
