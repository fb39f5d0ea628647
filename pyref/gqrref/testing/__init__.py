"""What follows from one factorization: tests, error bounds, covariances and reliability."""
