"""Intervals by resampling, profiling and sampling; smoothing and forecasts. Private."""
