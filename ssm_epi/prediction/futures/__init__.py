"""How parameters go on after the data end."""
