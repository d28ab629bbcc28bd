"""A site's access logs: finding and reading them, and flagging each visitor's views."""
