"""The full AC equations: Newton, continuation to the nose, and proofs that nothing lies beyond."""
