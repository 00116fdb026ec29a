"""Late reports: how complete the last counts are, from the releases that came before."""
