"""Readers for logs and models, however they were saved."""
