"""The engine as a replay: files in, forecasts and scores out."""
