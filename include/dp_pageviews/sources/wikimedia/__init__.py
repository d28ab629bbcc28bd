"""Wikimedia's layout: its tables, its public dump and its item ids."""
