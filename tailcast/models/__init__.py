"""The mathematics: no I/O, no clock, no logging and no global random state."""
