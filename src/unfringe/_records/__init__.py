"""What an output says of itself: typed values, and the JSON that they are stored as."""
