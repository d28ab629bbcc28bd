"""The index of each dataset, with its checksums and its data package."""
