"""What on-call sees: each day's state, the watchdog's findings, alerts and the page."""
