"""Regions in 2D sections: reading, framing, labelling, measuring and outlining. Private."""
