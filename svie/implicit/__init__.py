"""The root of an implicit step."""
