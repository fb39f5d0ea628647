"""Linear algebra that knows nothing of models: checked arrays, QR, scaling and rank."""
