"""Building for chips, and running there."""
