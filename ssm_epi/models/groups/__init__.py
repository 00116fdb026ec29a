"""Models of several groups: how they are stated, and how they are joined into one."""
