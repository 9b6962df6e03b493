"""From readings to ticks: matching a sender's names to sensors, and aligning their times."""
