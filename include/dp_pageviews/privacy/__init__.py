"""The mechanism. This is what an auditor reads; it imports only `policy`. See docs/privacy.md."""
