"""Finding a simulator's unknown inputs from measurements of the real thing."""
