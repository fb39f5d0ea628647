"""The generated C, compiled for this machine and called from Python."""
