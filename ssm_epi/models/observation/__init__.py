"""How the hidden process is reported: families, delays, weekdays, jumps and lateness."""

from . import families, log_normal, rounded_normal  # noqa: F401  (each registers its families)
