"""Independent pieces of work: where they run, and how a run resumes. Private."""
