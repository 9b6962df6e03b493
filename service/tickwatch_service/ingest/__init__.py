"""The path of a reading, from a request's body to the write that stores it."""
