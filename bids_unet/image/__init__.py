"""Reading, writing and resampling images. Private."""
