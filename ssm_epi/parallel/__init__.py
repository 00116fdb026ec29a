"""Independent pieces of work: where they run, how they stop, and how a run resumes. Private."""
