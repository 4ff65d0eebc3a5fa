"""Training on 2D sections: cut from a template, or the user's own. Private."""
