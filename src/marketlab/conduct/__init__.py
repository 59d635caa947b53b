"""Models of how firms compete, and the markups they imply."""
