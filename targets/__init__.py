"""The built-in targets: one folder a board family."""
