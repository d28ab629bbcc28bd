"""The lookup page's data, made from published files alone. docs/lookup.md gives its format."""
