"""What people do to streams and events, and what they are shown of them."""
