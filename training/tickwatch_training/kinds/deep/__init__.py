"""What all torch models share: one training loop and one export."""
