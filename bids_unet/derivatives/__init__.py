"""Writing results as BIDS derivatives. Private."""
