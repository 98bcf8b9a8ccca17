"""The `tailcast` command."""
