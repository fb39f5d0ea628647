"""The templates of the generated files."""
