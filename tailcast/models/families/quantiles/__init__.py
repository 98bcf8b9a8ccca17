"""What the kinds that model quantiles directly have in common."""
