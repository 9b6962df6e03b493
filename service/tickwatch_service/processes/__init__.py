"""The processes of a service: the server, and the worker that takes its jobs."""
