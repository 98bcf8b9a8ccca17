"""Scores and statistical tests of forecasts against their outcomes."""
