"""From what the user gave to a checked ``Dataset``, or an error that names the cause."""
