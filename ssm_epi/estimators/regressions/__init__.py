"""The parts of the estimators that regress counts on earlier counts, without a model."""
