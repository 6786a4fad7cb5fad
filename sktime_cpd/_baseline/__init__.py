"""Turn values into standardised innovations, and relearn after an alarm."""
