"""The page that looks up one page's counts."""
