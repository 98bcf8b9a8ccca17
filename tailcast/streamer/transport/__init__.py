"""Where records come from and go to: Kafka topics, or files that give the same guarantee."""
