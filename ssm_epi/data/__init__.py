"""Tables as people save them, turned into `Data`. Private."""
