"""Events as the service keeps and announces them, with the readings around each."""
