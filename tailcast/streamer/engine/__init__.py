"""From observations to forecasts: a pure function of state and input, shared by daemon and backtest."""
