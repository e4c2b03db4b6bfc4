"""`backtest`: past forecasts, scored against what happened."""
