"""What a running pipeline shows of itself: metrics, and the board that HTTP reads."""
