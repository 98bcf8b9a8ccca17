"""Everything around the models: config, inputs, the engine, outputs, the daemon and the backtest."""
