"""Entries and costs that are lost, or that an earlier release never wrote."""
