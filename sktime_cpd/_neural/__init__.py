"""Train networks through skorch, and evaluate them without torch."""
