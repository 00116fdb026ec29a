"""The fit of groups that do not infect each other."""
