"""The zip that `headend diagnostics` writes for a support engineer."""
