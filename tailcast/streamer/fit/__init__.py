"""Whole-sample estimation: `tailcast fit`."""
