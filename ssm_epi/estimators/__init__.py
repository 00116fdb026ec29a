"""One file per method of fitting, and the parts that they share. Private."""
