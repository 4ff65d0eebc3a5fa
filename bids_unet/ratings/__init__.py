"""Ratings and rankings by people: their files, and what they add up to. Private."""
