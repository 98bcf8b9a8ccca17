"""From records to observations, once their format is known."""
