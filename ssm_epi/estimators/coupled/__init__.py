"""The fit of groups that infect each other."""
