"""What a change of the catalogue means for the work that is under way."""
