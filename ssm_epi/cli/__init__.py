"""The `ssm-epi` command: argument handling only. Private."""
