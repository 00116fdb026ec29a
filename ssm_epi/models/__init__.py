"""Models, their parameters, and the programs that simulate them. Private."""
