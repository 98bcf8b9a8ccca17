"""The daemon's HTTP side: the dashboard and the API."""
