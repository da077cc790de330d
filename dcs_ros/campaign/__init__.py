"""Many flights of one scenario, over seeds and swept keys. docs/campaigns.md describes the results."""
