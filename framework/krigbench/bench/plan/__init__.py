"""From a config, or the arguments of `sweep`, to the distinct trials that it asks for."""
