"""What each colour means on a page: blue is a forecast, grey or black an outcome, and red a breach."""

FORECASTS = FORECAST, _, _ = "#17406f", "#4f8fd1", "#9cc3ea"
"""From the rarest level inwards, as are the breaches."""
BREACHES = "#c21807", "#e8604f", "#f2a79d"
OUTCOME, MANY_OUTCOMES = "#1c2430", "#aab2bd"
MODELS = "#9159c9", "#17a2b8", "#8a5a3b", "#d0508f", "#7a9a01", "#e07b2a", "#5b6bb5", "#7a8494", "#b08ad6", "#0f6e7d"
"""For lines that are told apart only by name. None of them is blue, or a colour of the traffic light."""


def band(lower: float, upper: float) -> str:
    """Between two levels. It is darker towards the median."""
    inner = min(lower, 1 - lower, upper, 1 - upper)
    return f"rgba(31,95,168,{0.1 + 0.7 * inner**0.7:.2f})"
