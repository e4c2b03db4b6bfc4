"""`calibrate`: what the forecasting methods learn from history."""
