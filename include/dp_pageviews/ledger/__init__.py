"""Each day's draws, what they have cost, and how long their true counts are kept."""
