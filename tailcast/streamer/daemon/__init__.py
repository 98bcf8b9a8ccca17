"""The engine as a service: transactions, snapshots, recovery and monitoring."""
