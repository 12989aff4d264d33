"""The schemes: what each draws, its step, and its faults."""
