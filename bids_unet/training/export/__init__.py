"""The files that describe a trained model. Private."""
