"""The durable record of a site: one SQLite file, and a small typed store for each thing that is kept in it."""
