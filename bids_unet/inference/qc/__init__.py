"""The automatic checks of a segmentation. Private."""
