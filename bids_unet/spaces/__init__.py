"""Standard spaces: register scans to templates by their labels, and bring atlases back."""
