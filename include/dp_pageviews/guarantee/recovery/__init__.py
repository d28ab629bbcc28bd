"""What is lost, or what an earlier release never wrote. No other code knows the earlier formats."""
