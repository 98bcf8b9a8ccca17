"""The pattern of volatility through the day and the week, with its nights and weekends."""
