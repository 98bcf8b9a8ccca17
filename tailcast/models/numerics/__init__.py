"""Mathematics that the kinds share."""
