"""The gateway for Databento's live feed. docs/gateways.md says how it behaves."""
