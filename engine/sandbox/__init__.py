"""Gateway simulators and the demo."""
