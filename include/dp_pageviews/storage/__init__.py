"""Folders and object stores. No other code touches the input, the ledger or the area."""
