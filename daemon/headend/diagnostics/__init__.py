"""What can be had of a site whose config may be wrong: the zip for a support engineer, and where its journal is."""
