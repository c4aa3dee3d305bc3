"""Track-before-detect by belief propagation."""
