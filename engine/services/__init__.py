"""Applying and editing the catalogue, what that means for work under way, and counting votes."""
