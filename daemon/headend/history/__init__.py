"""Makes reports and timelines from what the journal's reader finds. All of it blocks."""
