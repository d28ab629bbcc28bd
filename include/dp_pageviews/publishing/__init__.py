"""The download area and its pages."""
