"""What surrounds a method: its choice, the start, fallbacks and several starts."""
