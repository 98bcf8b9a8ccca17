"""From forecasts and rejections to the bytes that are published."""
