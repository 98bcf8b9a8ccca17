"""The daemon's HTTP side: the dashboard, the API, and what they read."""
