"""The inputs: a design, its noise and its constraints, checked and in one form."""
