"""YAML workflows: reading and checking one, running its steps, and its JSON Schema."""
