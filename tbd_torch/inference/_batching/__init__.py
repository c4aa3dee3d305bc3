"""Windows, padding and plans: what makes a step quick, with none of its mathematics."""
