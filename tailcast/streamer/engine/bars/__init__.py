"""Trades or quotes in, bars out, in event time."""
