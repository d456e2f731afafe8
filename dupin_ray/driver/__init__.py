"""The driver's side of each phase: it calls the workers' parts, and adds up what they answer."""
