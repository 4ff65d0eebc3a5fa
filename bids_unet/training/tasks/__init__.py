"""What each network learns from: its samples and its loss. Private."""
