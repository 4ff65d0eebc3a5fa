"""Loading the templates, label maps and scans that a model trains on. Private."""
