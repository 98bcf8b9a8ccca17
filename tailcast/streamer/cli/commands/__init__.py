"""The commands and their flags. Each imports its work only when it is run, so that `--help` is quick."""
