"""The demo: real data, a folder to run in, and a replay that feeds the daemon as a market would."""
