"""The conformance runner: cases, the targets that they run on, and their verdicts."""
