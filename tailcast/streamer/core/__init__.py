"""What every other package uses: observations, fields, times, limits and errors."""
