"""An OPC UA server: streams as variables, and events as alarm conditions."""
