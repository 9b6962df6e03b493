"""The models that are ready to run."""
