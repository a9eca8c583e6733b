"""The one definition of each option. Keywords, flags and YAML keys derive from these models."""
