"""Tables that say when each count became known."""
