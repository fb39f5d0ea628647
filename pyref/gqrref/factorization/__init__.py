"""The generalized QR factorization of a model, which every test starts from."""
