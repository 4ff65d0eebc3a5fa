"""The training loop, its optimisers and its checkpoints. Private."""
