"""The durable record of a site: its events, which double as every output's outbox, and its notes."""
